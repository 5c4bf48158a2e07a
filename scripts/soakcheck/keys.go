package main

import (
	"context"
	"fmt"
	"io/fs"
	"path/filepath"
	"reflect"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/otnode/otnode/client"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/harness/localcluster"
	"github.com/otnode/otnode/internal/sched/wait"
)

const (
	writers = 64
	// keyAge is the age at which a key is tried again: just within the two minutes that are promised.
	keyAge = 115 * time.Second
	// The bounds on a node that has one small instance.
	mostResident, mostOnDisk = 200 << 20, 150 << 20
)

// runKeys makes keyed updates to one small instance as fast as it can. The rate depends on what
// else the machine does, so it is printed and not judged.
func runKeys(ctx context.Context, binary, dir string) error {
	s, err := start(ctx, localcluster.Config{Binary: binary, Dir: dir, Nodes: 1})
	if err != nil {
		return err
	}
	defer s.Close()
	if _, err := s.client.Create(ctx, "small", scatter(generator(0), smallPoints, 2)); err != nil {
		return err
	}
	var made atomic.Int64
	work, ctx := errgroup.WithContext(ctx)
	writing, done := context.WithCancel(ctx)
	defer done()
	for i := range writers {
		work.Go(func() error {
			defer done()
			for r := generator(i + 1); made.Add(1) <= int64(*updates); {
				if _, err := s.client.Update(ctx, "small", ping(r)); err != nil {
					return err
				}
			}
			return nil
		})
	}
	work.Go(func() error { return s.retryOldKeys(ctx, writing) })
	work.Go(func() error { return s.measure(ctx, writing, &made) })
	return work.Wait()
}

// retryOldKeys makes an update and repeats it after keyAge, for as long as writing lasts.
func (s service) retryOldKeys(ctx, writing context.Context) error {
	r := generator(-1)
	for round := 0; ; round++ {
		batch, key := ping(r), client.IdempotencyKey(fmt.Sprint("old", round))
		write := func() (engine.Result, error) { return s.client.Update(ctx, "small", batch, key) }
		first, err := write()
		if err != nil || !wait.Pause(writing, keyAge) {
			return err
		}
		if again, err := write(); err != nil || !reflect.DeepEqual(again, first) {
			return fmt.Errorf("a retry of version %d gave version %d: %w", first.Version, again.Version, err)
		}
		fmt.Printf("a key of %v ago gave its first answer\n", keyAge)
	}
}

// measure samples the node each second, and reports each minute.
func (s service) measure(ctx, writing context.Context, made *atomic.Int64) error {
	var resident, onDisk, lastCPU float64
	lastMade, lastTime := int64(0), time.Now()
	for last := false; !last; {
		last = !wait.Pause(writing, time.Second)
		metrics, err := s.Nodes[0].Metrics(ctx)
		if err != nil {
			return err
		}
		resident = max(resident, metrics["process_resident_memory_bytes"])
		onDisk = max(onDisk, diskUse(s.Nodes[0].DataDir))
		if !last && time.Since(lastTime) < time.Minute {
			continue
		}
		count, cpu := float64(made.Load()-lastMade), metrics["process_cpu_seconds_total"]
		fmt.Printf("%d updates: %.0f a second, %.0f µs of the node's processor time each; at most %s resident and %s on disk so far\n",
			made.Load(), count/time.Since(lastTime).Seconds(), 1e6*(cpu-lastCPU)/count, mebibytes(resident), mebibytes(onDisk))
		lastMade, lastTime, lastCPU = made.Load(), time.Now(), cpu
	}
	if resident > mostResident || onDisk > mostOnDisk {
		return fmt.Errorf("the bounds are %s resident and %s on disk", mebibytes(mostResident), mebibytes(mostOnDisk))
	}
	return nil
}

// diskUse counts the blocks of a directory's files, as du does. Files may go while it counts.
func diskUse(dir string) (bytes float64) {
	_ = filepath.WalkDir(dir, func(path string, _ fs.DirEntry, _ error) error {
		var info syscall.Stat_t
		if syscall.Lstat(path, &info) == nil {
			bytes += 512 * float64(info.Blocks)
		}
		return nil
	})
	return bytes
}
