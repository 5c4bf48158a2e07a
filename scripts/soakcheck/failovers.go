package main

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/harness/localcluster"
	"github.com/otnode/otnode/internal/sched/wait"
)

// runFailovers kills an instance's leader again and again, under writers that do not ask for
// changes. A watcher that does must get every version, and end with the instance's plan.
func runFailovers(ctx context.Context, binary, dir string) error {
	s, err := start(ctx, localcluster.Config{Binary: binary, Dir: dir, Nodes: 3})
	if err != nil {
		return err
	}
	defer s.Close()
	if _, err := s.client.Create(ctx, "small", scatter(generator(0), smallPoints, 2)); err != nil {
		return err
	}
	work, ctx := errgroup.WithContext(ctx)
	// last is the version at which the watcher stops, once that is known.
	var last atomic.Uint64
	watching := make(chan struct{})
	work.Go(func() error { return s.watchEveryVersion(ctx, watching, &last) })
	work.Go(func() error {
		wait.For(ctx, watching)
		if err := s.killLeadersUnderWrites(ctx); err != nil {
			return err
		}
		result, err := s.client.Cost(ctx, "small")
		if err == nil {
			last.Store(result.Version + 1)
			_, err = s.client.Update(ctx, "small", ping(generator(0)))
		}
		return err
	})
	if err := work.Wait(); err != nil {
		return err
	}
	fmt.Printf("%d failovers: the watcher had each of %d versions, and no reset after the first\n", *failovers, last.Load())
	return nil
}

func (s service) killLeadersUnderWrites(ctx context.Context) error {
	work, ctx := errgroup.WithContext(ctx)
	killing, done := context.WithCancel(ctx)
	defer done()
	for i := range 4 {
		work.Go(func() error {
			for r := generator(i + 1); killing.Err() == nil; {
				if _, err := s.client.Update(ctx, "small", ping(r)); err != nil {
					return err
				}
			}
			return nil
		})
	}
	work.Go(func() error {
		defer done()
		for range *failovers {
			if err := s.killLeader(ctx); err != nil {
				return err
			}
		}
		return nil
	})
	return work.Wait()
}

// killLeader starts the node again once another leads.
func (s service) killLeader(ctx context.Context) error {
	in, err := s.client.Describe(ctx, "small")
	if err != nil {
		return err
	}
	leader, err := s.Node(in.Leader)
	if err != nil {
		return err
	}
	leader.Kill()
	if _, err := s.client.Cost(ctx, "small"); err != nil {
		return err
	}
	if err := leader.Start(); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	return leader.WaitReady(ctx)
}

// watchEveryVersion closes watching at its first event.
func (s service) watchEveryVersion(ctx context.Context, watching chan struct{}, last *atomic.Uint64) error {
	held, seen := wire.Flows{}, uint64(0)
	for event, err := range s.client.WatchChanges(ctx, "small", 0) {
		switch {
		case err != nil:
			return err
		case seen == 0:
			close(watching)
		case event.Reset || event.Version != seen+1:
			return fmt.Errorf("after version %d came version %d, with reset %v", seen, event.Version, event.Reset)
		}
		held.Apply(event)
		seen = event.Version
		if seen == last.Load() {
			break
		}
	}
	plan, err := s.client.Plan(ctx, "small")
	want := wire.Flows{}
	want.Apply(wire.Reset(engine.Result{}, plan))
	if err == nil && !maps.Equal(held, want) {
		err = errors.New("the changes do not add up to the plan")
	}
	return err
}
