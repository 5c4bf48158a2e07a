package main

import (
	"context"
	"os"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/otnode/otnode/client"
	"github.com/otnode/otnode/internal/cli/display"
	"github.com/otnode/otnode/internal/harness/localcluster"
	"github.com/otnode/otnode/internal/harness/workload"
	"github.com/otnode/otnode/internal/sched/wait"
)

// spells gathers the times of writes, and makes a row of those in each spell.
type spells struct {
	mu    sync.Mutex
	times []time.Duration
	rows  [][]any
}

func (s *spells) add(took time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.times = append(s.times, took)
}

func (s *spells) end(name string, began time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var longest time.Duration
	for _, took := range s.times {
		longest = max(longest, took)
	}
	median := workload.Summarize(s.times).P50
	s.rows = append(s.rows, []any{name, display.Seconds(time.Since(began).Seconds()), len(s.times), display.Seconds(median), display.Seconds(longest.Seconds())})
	s.times = nil
}

func restart(ctx context.Context, binary, dir string) error {
	cluster, err := start(ctx, binary, dir)
	if err != nil {
		return err
	}
	defer cluster.Close()
	stream, err := workload.NewStream(workload.Plane(1), *size, 0, 1)
	if err != nil {
		return err
	}
	c, err := client.New(client.Config{Servers: cluster.URLs(), RetryFor: 2 * time.Minute})
	if err != nil {
		return err
	}
	if _, err := c.Create(ctx, "busy", stream.Problem()); err != nil {
		return err
	}

	seen := &spells{rows: [][]any{{"spell", "length", "writes", "p50", "longest"}}}
	work, ctx := errgroup.WithContext(ctx)
	writing, stop := context.WithCancel(ctx)
	work.Go(func() error {
		for writing.Err() == nil {
			batch := stream.Next(workload.Tick)
			began := time.Now()
			if _, err := c.Update(ctx, "busy", batch); err != nil {
				return err
			}
			seen.add(time.Since(began))
		}
		return nil
	})
	work.Go(func() error {
		defer stop()
		return restartEach(ctx, cluster, seen)
	})
	if err := work.Wait(); err != nil {
		return err
	}
	return display.Table(os.Stdout, seen.rows)
}

func restartEach(ctx context.Context, cluster *localcluster.Cluster, seen *spells) error {
	rest := func(name string) {
		began := time.Now()
		wait.Pause(ctx, *turn)
		seen.end(name, began)
	}
	rest("undisturbed")
	for _, n := range cluster.Nodes {
		began := time.Now()
		if err := n.Stop(ctx); err != nil {
			return err
		}
		wait.Pause(ctx, *away)
		if err := n.Start(); err != nil {
			return err
		}
		if err := n.WaitReady(ctx); err != nil {
			return err
		}
		seen.end("restart of "+n.ID, began)
	}
	// Leadership now returns to the instance's first replica.
	rest("afterwards")
	return ctx.Err()
}
