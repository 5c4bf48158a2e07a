package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/cli/display"
	"github.com/otnode/otnode/internal/harness/workload"
)

const points = 20

func position(dimensions int) (p engine.Position) {
	for range dimensions {
		p = append(p, rand.Float64())
	}
	return p
}

func problem(points, dimensions int) (p engine.Problem) {
	for range points {
		p.Sources = append(p.Sources, engine.Point{Position: position(dimensions)})
		p.Targets = append(p.Targets, engine.Point{Position: position(dimensions)})
	}
	return p
}

// update moves a point of an instance, through any node, and times that.
func (b *bench) update(ctx context.Context, name string) (time.Duration, error) {
	move := engine.Update{Op: engine.Move, Side: engine.Source, ID: strconv.Itoa(rand.IntN(points)), Position: position(2)}
	began := time.Now()
	_, err := b.clients[rand.IntN(len(b.clients))].Update(ctx, name, engine.Batch{Updates: []engine.Update{move}})
	return time.Since(began), err
}

// each calls do count times, from that many goroutines.
func each(ctx context.Context, count, atOnce int, do func(ctx context.Context, i int) error) error {
	group, inner := errgroup.WithContext(ctx)
	group.SetLimit(atOnce)
	for i := 0; i < count && inner.Err() == nil; i++ {
		group.Go(func() error { return do(inner, i) })
	}
	if err := group.Wait(); err != nil {
		return err
	}
	return ctx.Err()
}

func wait(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return ctx.Err()
}

func latencies(times []time.Duration) string {
	l := workload.Summarize(times)
	return fmt.Sprintf("p50 %s, p99 %s, worst %s", display.Seconds(l.P50), display.Seconds(l.P99), display.Seconds(slices.Max(times).Seconds()))
}

func (b *bench) fill(ctx context.Context) error {
	use, err := b.measure(ctx, func() error {
		return each(ctx, *instances, 32, func(ctx context.Context, i int) error {
			_, err := b.clients[i%len(b.clients)].Create(ctx, strconv.Itoa(i), problem(points, 2))
			return err
		})
	})
	if err == nil {
		fmt.Printf("create: %d instances %s\n", *instances, use)
	}
	return err
}

func (b *bench) rest(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, time.Minute+*window)
	defer cancel()
	for running := 1.0; running > 0; {
		now, err := b.scrape(ctx)
		if err == nil {
			err = wait(ctx, time.Second)
		}
		if running = sum(now.of("otnode_replicas_awake")); err != nil {
			return fmt.Errorf("waiting for the last %v replicas to sleep: %w", running, err)
		}
	}
	use, err := b.measure(ctx, func() error { return wait(ctx, *window) })
	if err == nil {
		fmt.Printf("asleep: %s; disk %.0f MiB\n", use, b.disk())
	}
	return err
}

// wake times an update to each of some sleeping instances, one after another.
func (b *bench) wake(ctx context.Context) error {
	times := make([]time.Duration, *awake)
	err := each(ctx, *awake, 1, func(ctx context.Context, i int) (err error) {
		times[i], err = b.update(ctx, chosen(i))
		return err
	})
	if err == nil {
		fmt.Printf("wake and update, %d instances: %s\n", *awake, latencies(times))
	}
	return err
}

func chosen(i int) string { return strconv.Itoa(i * (*instances / *awake)) }

func (b *bench) steady(ctx context.Context) error {
	var (
		mu    sync.Mutex
		times []time.Duration
		began = time.Now()
	)
	// during reports on the writes that end while work runs.
	during := func(ctx context.Context, label string, work func() error) error {
		mu.Lock()
		times = nil
		mu.Unlock()
		use, err := b.measure(ctx, work)
		mu.Lock()
		defer mu.Unlock()
		if err == nil && len(times) > 0 {
			fmt.Printf("%s: %d updates, %s; %s\n", label, len(times), latencies(times), use)
		}
		return err
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	group, writing := errgroup.WithContext(ctx)
	for i := range *awake {
		group.Go(func() error {
			for next := began.Add(time.Duration(i) * time.Second / time.Duration(*awake)); wait(writing, time.Until(next)) == nil; next = next.Add(time.Second) {
				took, err := b.update(writing, chosen(i))
				if err != nil && writing.Err() == nil {
					return err
				}
				mu.Lock()
				times = append(times, took)
				mu.Unlock()
			}
			return nil
		})
	}
	group.Go(func() error {
		defer stop()
		// Any that have gone back to sleep wake in the first seconds.
		if err := wait(writing, 8*time.Second); err != nil {
			return err
		}
		if err := during(writing, fmt.Sprintf("%d awake", *awake), func() error { return wait(writing, *window) }); err != nil {
			return err
		}
		big := problem(*large, 256)
		return during(writing, fmt.Sprintf("beside a create of %d+%d points, which needs one election", *large, *large), func() error {
			_, err := b.clients[0].Create(writing, "large", big)
			return err
		})
	})
	return group.Wait()
}
