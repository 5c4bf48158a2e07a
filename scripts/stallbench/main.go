// Stallbench measures what makes writes to three nodes wait. It has two stages.
//
// "restart" restarts each node in turn, as the manual says to, while one writer keeps a plane
// instance solving. It compares the longest write with the longest of an undisturbed spell.
//
// "link" gives each node a slow link to the others, and compares what many writers of large batches
// get through with what a few do. It runs in a network namespace of its own, and so
// needs Linux, root and iproute2.
//
// In the repository:
//
//	go run ./scripts/stallbench restart [-size 10000] [-away 30s]
//	go run ./scripts/stallbench link [-rate 10mbit] [-writers 45] [-instances 3] [-time 20s]
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"time"

	"github.com/otnode/otnode/internal/harness/localcluster"
)

var (
	size      = flag.Int("size", 10_000, "restart: points on each side")
	away      = flag.Duration("away", 30*time.Second, "restart: how long each node stays down")
	rate      = flag.String("rate", "10mbit", "link: its rate, as tc spells it")
	writers   = flag.Int("writers", 45, "link: the many writers")
	instances = flag.Int("instances", 3, "link: instances over which the writers are spread")
	turn      = flag.Duration("time", 20*time.Second, "length of each load, and of the undisturbed spell")
	otnode    = flag.String("otnode", "", "otnode executable (default: build one)")
)

var stages = map[string]func(ctx context.Context, binary, dir string) error{"restart": restart, "link": link}

func main() {
	if len(os.Args) < 2 || stages[os.Args[1]] == nil {
		fmt.Fprintln(os.Stderr, "stallbench: the first argument is restart or link")
		os.Exit(2)
	}
	_ = flag.CommandLine.Parse(os.Args[2:]) // it exits on an error
	if min(*size, *writers, *instances) < 1 || *away < 0 || *turn <= 0 || flag.NArg() > 0 {
		fmt.Fprintln(os.Stderr, "stallbench: counts and times must be positive, and only flags follow the stage")
		os.Exit(2)
	}
	localcluster.Script("stallbench", *otnode, stages[os.Args[1]])
}

func start(ctx context.Context, binary, dir string) (*localcluster.Cluster, error) {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	return localcluster.Start(ctx, localcluster.Config{Binary: binary, Dir: dir, Nodes: 3})
}
