// Fairbench measures what one tenant's heavy updates cost a light tenant, on three
// nodes on loopback with their default settings.
//
// The light tenant nudges a point of a 100+100 instance every 10 ms, through each
// node in turn. Turns of quiet and of each heavy load alternate, for several
// rounds, and the figures are over all rounds. In the repository:
//
//	go run ./scripts/fairbench [-time 5s] [-rounds 5]
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/otnode/otnode/internal/cli/display"
	"github.com/otnode/otnode/internal/harness/localcluster"
	"github.com/otnode/otnode/internal/harness/workload"
)

var (
	turn   = flag.Duration("time", 5*time.Second, "length of one turn")
	rounds = flag.Int("rounds", 5, "turns for each load")
	otnode = flag.String("otnode", "", "otnode executable (default: build one)")
)

const period = 10 * time.Millisecond

var (
	light = load{name: "light", data: workload.Plane(1), size: 100, instances: 1, kind: workload.Nudge, updates: 1}
	// The first has small batches, the second large ones, and the third has large
	// bodies and stored costs.
	heavy = []load{
		{name: "small", data: workload.Plane(1), size: 2000, instances: 6, kind: workload.Jump, updates: 20},
		{name: "large", data: workload.Plane(1), size: 2000, instances: 6, kind: workload.Jump, updates: 500},
		{name: "wide", data: workload.Gaussians(1), size: 1000, instances: 6, kind: workload.Jump, updates: 20},
	}
)

func main() {
	flag.Parse()
	if *turn < period || *rounds < 1 || flag.NArg() > 0 {
		fmt.Fprintln(os.Stderr, "fairbench: -time must be at least 10ms and -rounds positive, and there are no arguments")
		os.Exit(2)
	}
	localcluster.Script("fairbench", *otnode, run)
}

func run(ctx context.Context, binary, dir string) error {
	starting, cancel := context.WithTimeout(ctx, 5*time.Minute)
	defer cancel()
	cluster, err := localcluster.Start(starting, localcluster.Config{Binary: binary, Dir: filepath.Join(dir, "nodes"), Nodes: 3})
	if err != nil {
		return err
	}
	defer cluster.Close()

	probe, err := light.create(starting, cluster.URLs(), "light")
	if err != nil {
		return err
	}
	loads := []*running{nil}
	for _, l := range heavy {
		r, err := l.create(starting, cluster.URLs(), "heavy")
		if err != nil {
			return err
		}
		loads = append(loads, r)
	}
	return compare(ctx, probe, loads)
}

// figures are those of one load, over all its turns.
type figures struct {
	light, heavy []time.Duration
	cores        coreTime
}

// compare takes nil for the quiet turns, which come first.
func compare(ctx context.Context, probe *running, loads []*running) error {
	all := make([]figures, len(loads))
	for range *rounds {
		for i, load := range loads {
			if err := all[i].measure(ctx, probe, load); err != nil {
				return err
			}
		}
	}
	quiet := workload.Summarize(all[0].light)
	rows := [][]any{{"heavy load", "cores busy", "its batches", "their p50", "light writes", "p50", "p99", "p99 over quiet"}}
	for i, f := range all {
		name, theirs, ours := "none", "", workload.Summarize(f.light)
		if i > 0 {
			name, theirs = loads[i].name, display.Seconds(workload.Summarize(f.heavy).P50)
		}
		rows = append(rows, []any{
			name, f.cores.busy(), len(f.heavy), theirs,
			len(f.light), display.Seconds(ours.P50), display.Seconds(ours.P99), fmt.Sprintf("%.2f", ours.P99/quiet.P99),
		})
	}
	return display.Table(os.Stdout, rows)
}

// measure runs one turn, and returns once the cluster is quiet again.
func (f *figures) measure(ctx context.Context, probe, load *running) error {
	writes := int(*turn / period)
	err := probe.prepare(writes)
	if err == nil && load != nil {
		const fastestBatch = 30 * time.Millisecond
		err = load.prepare(int(*turn/fastestBatch) + 10)
	}
	if err != nil {
		return err
	}
	runtime.GC()
	over := make(chan struct{})
	group, turnCtx := errgroup.WithContext(ctx)
	if load != nil {
		group.Go(func() error {
			times, err := load.saturate(turnCtx, over)
			f.heavy = append(f.heavy, times...)
			return err
		})
	}
	group.Go(func() error {
		defer close(over)
		before := readCoreTime()
		times, err := probe.paced(turnCtx, writes)
		f.light = append(f.light, times...)
		f.cores.add(before, readCoreTime())
		return err
	})
	if err := group.Wait(); err != nil || load == nil {
		return err
	}
	return load.settle(ctx)
}
