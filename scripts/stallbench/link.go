package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/otnode/otnode/client"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/cli/display"
	"github.com/otnode/otnode/internal/harness/localcluster"
)

const (
	// insideVariable is set once the program has started itself again in a new network namespace.
	insideVariable = "STALLBENCH_INSIDE"
	fewWriters     = 6
	// A batch moves every source, which takes 246 KB between nodes and little time to solve.
	sources, dimensions = 30, 1024
)

func link(ctx context.Context, binary, dir string) error {
	if os.Getenv(insideVariable) == "" {
		return enterNamespace(ctx, binary)
	}
	if err := run(ctx, "ip link set lo up mtu 1500"); err != nil {
		return err
	}
	cluster, err := start(ctx, binary, dir)
	if err != nil {
		return err
	}
	defer cluster.Close()
	problem := engine.Problem{Targets: []engine.Point{{Position: make(engine.Position, dimensions)}}}
	var batch engine.Batch
	random := rand.New(rand.NewPCG(1, 2))
	for i := range sources {
		position := make(engine.Position, dimensions)
		// Round numbers would travel in fewer bytes.
		for d := range position {
			position[d] = random.Float64()
		}
		problem.Sources = append(problem.Sources, engine.Point{Position: position})
		batch.Updates = append(batch.Updates, engine.Update{Op: engine.Move, Side: engine.Source, ID: fmt.Sprint(i), Position: position})
	}
	var clients []*client.Client
	for _, url := range cluster.URLs() {
		c, err := client.New(client.Config{Servers: []string{url}, RetryFor: -1})
		if err != nil {
			return err
		}
		clients = append(clients, c)
	}
	for i := range *instances {
		if _, err := clients[0].Create(ctx, fmt.Sprint("i", i), problem); err != nil {
			return err
		}
	}
	if err := slowDown(ctx, cluster); err != nil {
		return err
	}

	rows := [][]any{{"writers", "writes/s", "failed", "elections"}}
	var rates []float64
	for _, count := range []int{fewWriters, *writers} {
		before, err := elections(ctx, cluster)
		if err != nil {
			return err
		}
		perSecond, failed := load(ctx, clients, count, batch)
		after, err := elections(ctx, cluster)
		if err != nil {
			return err
		}
		rates = append(rates, perSecond)
		rows = append(rows, []any{count, fmt.Sprintf("%.2f", perSecond), failed, after - before})
	}
	return display.Table(os.Stdout, append(rows, []any{"ratio", fmt.Sprintf("%.2f", rates[1]/rates[0]), "", ""}))
}

func enterNamespace(ctx context.Context, binary string) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	command := exec.CommandContext(ctx, "unshare", append([]string{"--net", self, os.Args[1], "-otnode", binary}, os.Args[2:]...)...)
	command.Cancel = func() error { return command.Process.Signal(syscall.SIGTERM) }
	command.Env = append(os.Environ(), insideVariable+"=1")
	command.Stdout, command.Stderr = os.Stdout, os.Stderr
	return command.Run()
}

func run(ctx context.Context, lines ...string) error {
	for _, line := range lines {
		words := strings.Fields(line)
		if out, err := exec.CommandContext(ctx, words[0], words[1:]...).CombinedOutput(); err != nil {
			return fmt.Errorf("%s: %w: %s", line, err, out)
		}
	}
	return nil
}

// slowDown gives each node's peer port a slow line in each direction, with a queue of Linux's usual length.
func slowDown(ctx context.Context, cluster *localcluster.Cluster) error {
	lines := []string{"tc qdisc add dev lo root handle 1: htb"}
	for _, n := range cluster.Nodes {
		_, port, err := net.SplitHostPort(n.PeerAddr)
		if err != nil {
			return err
		}
		for _, end := range []string{"sport", "dport"} {
			class := fmt.Sprint("1:", len(lines))
			lines = append(lines,
				fmt.Sprintf("tc class add dev lo parent 1: classid %s htb rate %s", class, *rate),
				fmt.Sprintf("tc qdisc add dev lo parent %s pfifo limit 1000", class),
				fmt.Sprintf("tc filter add dev lo parent 1: protocol ip u32 match ip %s %s 0xffff flowid %s", end, port, class))
		}
	}
	return run(ctx, lines...)
}

// load has each writer send the batch over and over for one turn, and waits for the last answers.
// Any six writers in a row use the nodes equally.
func load(ctx context.Context, clients []*client.Client, count int, batch engine.Batch) (perSecond float64, failures int64) {
	var done, failed atomic.Int64
	var writing sync.WaitGroup
	began := time.Now()
	for writer := range count {
		writing.Go(func() {
			for round := 0; time.Since(began) < *turn && ctx.Err() == nil; round++ {
				if _, err := clients[(writer+round)%len(clients)].Update(ctx, fmt.Sprint("i", writer%*instances), batch); err != nil {
					failed.Add(1)
				} else {
					done.Add(1)
				}
			}
		})
	}
	writing.Wait()
	return float64(done.Load()) / time.Since(began).Seconds(), failed.Load()
}

// elections counts those that the nodes have won so far.
func elections(ctx context.Context, cluster *localcluster.Cluster) (total float64, _ error) {
	for _, node := range cluster.Nodes {
		series, err := node.Metrics(ctx)
		if err != nil {
			return 0, err
		}
		total += series["otnode_elections_total"]
	}
	return total, nil
}
