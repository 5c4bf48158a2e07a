// Scalebench measures three otnode nodes on loopback with many small instances:
// the cost of sleeping instances, the time to wake
// one, and elections while hundreds are written to, beside a long solve too.
//
// An instance has 20+20 points in the plane. The nodes have their default settings
// but for --sleep-after 10s. Processor time and memory come from /metrics, which
// has them on Linux and macOS. In the repository:
//
//	go run ./scripts/scalebench [-instances 10000] [-awake 300] [-time 15s] [-stages create,sleep]
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/otnode/otnode/client"
	"github.com/otnode/otnode/internal/harness/localcluster"
)

var (
	instances = flag.Int("instances", 10_000, "instances in all")
	awake     = flag.Int("awake", 300, "instances that are woken, and then written to once a second each")
	large     = flag.Int("large", 3000, "points a side, in 256 dimensions, of the instance that is created beside the writes")
	window    = flag.Duration("time", 15*time.Second, "length of each measurement of a steady state")
	only      = flag.String("stages", "create,sleep,wake,steady", "the stages to run; the last three need create")
	otnode    = flag.String("otnode", "", "otnode executable (default: build one)")
)

var stages = map[string]func(*bench, context.Context) error{
	"create": (*bench).fill, "sleep": (*bench).rest, "wake": (*bench).wake, "steady": (*bench).steady,
}

func main() {
	flag.Parse()
	if *awake < 1 || *instances < *awake || *large < 1 || *window <= 0 || flag.NArg() > 0 {
		fmt.Fprintln(os.Stderr, "scalebench: every flag must be positive, -awake at most -instances, and there are no arguments")
		os.Exit(2)
	}
	for _, name := range strings.Split(*only, ",") {
		if stages[name] == nil {
			fmt.Fprintf(os.Stderr, "scalebench: there is no stage %q; use create, sleep, wake or steady\n", name)
			os.Exit(2)
		}
	}
	localcluster.Script("scalebench", *otnode, run)
}

type bench struct {
	*localcluster.Cluster
	// clients has one for each node. None retries, so no failure goes unseen.
	clients []*client.Client
}

func run(ctx context.Context, binary, dir string) error {
	config := localcluster.Config{Binary: binary, Dir: dir + "/nodes", Nodes: 3, Flags: []string{"--sleep-after", "10s"}}
	var (
		b   bench
		err error
	)
	if b.Cluster, err = localcluster.Start(ctx, config); err != nil {
		return err
	}
	defer b.Close()
	for _, url := range b.URLs() {
		c, err := client.New(client.Config{Servers: []string{url}, RetryFor: -1})
		if err != nil {
			return err
		}
		b.clients = append(b.clients, c)
	}
	for _, name := range strings.Split(*only, ",") {
		if err := stages[name](&b, ctx); err != nil {
			return fmt.Errorf("%w; the log of n1 ends:\n%s", err, b.Nodes[0].LogTail())
		}
	}
	return nil
}
