package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/otnode/otnode/client"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/harness/localcluster"
	"github.com/otnode/otnode/internal/sched/wait"
)

const (
	memoryCap    = 1 << 30
	watchers     = 200
	longestCrowd = 30 * time.Second
)

// startCapped starts a node with default flags, which the kernel gives no more than memoryCap.
func startCapped(ctx context.Context, binary, dir string) (service, error) {
	limit := fmt.Sprintf(`ulimit -d %d && exec "$0" "$@"`, memoryCap>>10)
	return start(ctx, localcluster.Config{Binary: binary, Dir: dir, Nodes: 1, Place: func(n *localcluster.Node) error {
		n.Launcher = []string{"sh", "-c", limit}
		return nil
	}})
}

// mix is a capped node under the largest requests that it accepts. It may refuse any, but not die.
type mix struct {
	service
	fleets map[string]engine.Problem
	// served counts the requests of each kind that have succeeded.
	served sync.Map
}

// runMix grows instances until the node refuses, beside every other kind of request. It then
// restores a backup on an identical empty node, and restarts the first.
func runMix(ctx context.Context, binary, dir string) error {
	s, err := startCapped(ctx, binary, filepath.Join(dir, "first"))
	if err != nil {
		return err
	}
	defer s.Close()
	m := &mix{service: s, fleets: map[string]engine.Problem{}}
	if err := s.explain(m.fill(ctx)); err != nil {
		return err
	}
	for kind, count := range m.served.Range {
		fmt.Printf("served %s: %d\n", kind, count.(*atomic.Int64).Load())
	}
	want, err := s.digests(ctx)
	if err != nil {
		return s.explain(err)
	}
	file, err := os.Create(filepath.Join(dir, "backup"))
	if err != nil {
		return err
	}
	defer file.Close()
	if _, err := s.client.Backup(ctx, file, ""); err != nil {
		return s.explain(err)
	}
	s.Nodes[0].Kill()
	if err := errors.Join(s.Nodes[0].Start(), s.WaitReady(ctx)); err != nil {
		return err
	}
	if err := s.explain(s.holds(ctx, want, "after a kill")); err != nil {
		return err
	}
	s.Close()

	second, err := startCapped(ctx, binary, filepath.Join(dir, "second"))
	if err != nil {
		return err
	}
	defer second.Close()
	size, _ := file.Seek(0, io.SeekEnd)
	if _, err := second.client.Restore(ctx, file, size, false); err != nil {
		return second.explain(err)
	}
	return second.explain(second.holds(ctx, want, "restored from "+mebibytes(float64(size))))
}

// explain adds the reason to the error of a node that has died.
func (s service) explain(err error) error {
	if s.Nodes[0].Running() {
		return err
	}
	log, _ := os.ReadFile(s.Nodes[0].LogPath)
	_, reason, _ := strings.Cut(string(log), "fatal error")
	return fmt.Errorf("the node died%.3000s", reason)
}

// digests reads each instance in turn, which has the last one make way.
func (s service) digests(ctx context.Context) (digests string, _ error) {
	page, err := s.client.List(ctx, "", 1000)
	for _, listed := range page.Instances {
		in, err := s.client.Describe(ctx, listed.Name)
		for tries := 0; tries < 10 && s.Nodes[0].Running() && (err != nil || in.Replicas[0].Digest == ""); tries++ {
			in, err = s.client.Describe(ctx, listed.Name)
		}
		if err != nil {
			return "", err
		}
		digests += fmt.Sprintln(in.Name, in.Version, in.Replicas[0].Digest)
	}
	return digests, err
}

func (s service) holds(ctx context.Context, want, when string) error {
	got, err := s.digests(ctx)
	if err != nil {
		return err
	} else if got != want {
		return fmt.Errorf("%s, the node has\n%sand not\n%s", when, got, want)
	}
	fmt.Printf("%s, all %d instances have their digests\n", when, strings.Count(got, "\n"))
	return nil
}

func (m *mix) fill(ctx context.Context) error {
	r := generator(0)
	_, err := m.client.Create(ctx, "small", scatter(r, smallPoints, 2))
	for i := 0; i < 3 && err == nil; i++ {
		name := fmt.Sprint("fleet", i)
		m.fleets[name] = stranded(r)
		_, err = m.client.Create(ctx, name, m.fleets[name])
	}
	if err == nil {
		err = m.fillHistories(ctx)
	}
	for round := 0; round < *rounds && err == nil; round++ {
		err = m.round(ctx, round, growths[(int(*seed)+round)%len(growths)])
	}
	return err
}

func (m *mix) pingFleet(ctx context.Context, r *rand.Rand, name string) error {
	b, drivers := ping(r), m.fleets[name].Sources
	b.Updates[0].ID = drivers[r.IntN(len(drivers))].ID
	return failure(m.client.Update(ctx, name, b))
}

// fillHistories gives each fleet as many results and keys as an instance keeps for good.
func (m *mix) fillHistories(ctx context.Context) error {
	const kept, atOnce = 10_000, 10
	work, ctx := errgroup.WithContext(ctx)
	for name := range m.fleets {
		for i := range atOnce {
			work.Go(func() (err error) {
				for r, left := generator(-i), kept/atOnce; left > 0 && err == nil; left-- {
					err = m.pingFleet(ctx, r, name)
				}
				return err
			})
		}
	}
	return work.Wait()
}

// growing is an instance that is being grown.
type growing struct {
	growth
	name   string
	random *rand.Rand
	// points counts those that have been inserted, and count those of the next batch.
	points, count int
}

// full reports whether the node has refused even a small batch.
func (l *growing) full() bool { return l.count < l.most/16 }

// round grows one instance until the node refuses. Every other kind of request comes at once, each
// time that the node's charge has risen by a quarter of its budget, and again when it is full. To have
// them come all the time would add only processor time.
func (m *mix) round(ctx context.Context, round int, g growth) error {
	l := &growing{growth: g, name: fmt.Sprint("large", round), random: generator(round + 1), count: g.most}
	if _, err := m.client.Create(ctx, l.name, g.start(l.random)); err != nil {
		return err
	}
	began := time.Now()
	for !l.full() {
		if err := m.growByAQuarter(ctx, l); err != nil {
			return err
		}
		if err := m.crowd(ctx, l); err != nil {
			return err
		}
	}
	fmt.Printf("%s: %d points in %.0f s; %s\n", g.name, l.points, time.Since(began).Seconds(), m.memory(ctx))
	return nil
}

// memory words the node's memory. The mapped heap never shrinks, and is what the cap counts.
func (m *mix) memory(ctx context.Context) string {
	metrics, err := m.Nodes[0].Metrics(ctx)
	if err != nil {
		return err.Error()
	}
	return fmt.Sprintf("%s charged, %s of heap in use and %s mapped", mebibytes(metrics["otnode_memory_bytes"]),
		mebibytes(metrics["go_memstats_heap_inuse_bytes"]), mebibytes(metrics["go_memstats_heap_sys_bytes"]))
}

// growByAQuarter halves the batch at each refusal.
func (m *mix) growByAQuarter(ctx context.Context, l *growing) error {
	for target := int64(0); !l.full(); {
		metrics, err := m.Nodes[0].Metrics(ctx)
		if err != nil {
			return err
		}
		charged := int64(metrics["otnode_memory_bytes"])
		target = cmp.Or(target, charged+int64(metrics["otnode_memory_budget_bytes"])/4)
		if charged >= target {
			return nil
		}
		refused, err := m.insert(ctx, l, l.count)
		if err != nil {
			return err
		}
		if refused {
			l.count /= 2
		}
	}
	return nil
}

// insert sends one batch. Its error is any that a node which is merely full would not give.
func (m *mix) insert(ctx context.Context, l *growing, count int) (refused bool, _ error) {
	_, err := m.client.Update(ctx, l.name, l.batch(l.random, l.points, count))
	if *verbose {
		fmt.Printf("%s: %d points after %d: %.60v; %s\n", time.Now().Format(time.TimeOnly), count, l.points, err, m.memory(ctx))
	}
	switch code := wire.CodeOf(err); {
	case !m.Nodes[0].Running() || ctx.Err() != nil:
		return false, cmp.Or(err, errors.New("the run has ended"))
	case code == engine.LimitExceeded || code == wire.Overloaded || code == wire.Unavailable:
		return true, nil
	case err == nil || code == wire.OutcomeUnknown:
		l.points += count
		return false, nil
	}
	return false, err
}

// crowd sends a batch beside every other kind of request. It lasts until each of those, but for the
// watches, has had an answer. On a full node a backup would wait minutes for room, so it is cut short.
func (m *mix) crowd(ctx context.Context, l *growing) error {
	var others, answered sync.WaitGroup
	defer others.Wait()
	during, stop := context.WithTimeout(ctx, longestCrowd)
	defer stop()
	for _, other := range m.requests(l.name, l.growth) {
		count, _ := m.served.LoadOrStore(other.kind, new(atomic.Int64))
		r := generator(l.random.Int())
		send := func() {
			if other.send(during, r) == nil {
				count.(*atomic.Int64).Add(1)
			}
		}
		if other.kind != watches {
			answered.Add(1)
		}
		others.Go(func() {
			send()
			if other.kind != watches {
				answered.Done()
			}
			for wait.Pause(during, time.Duration(r.Int64N(int64(other.pause)))) {
				send()
			}
		})
	}
	_, err := m.insert(ctx, l, l.count)
	if err == nil {
		answered.Wait()
	}
	return err
}

// watches is the kind of request that need not end by itself.
const watches = "watches"

// request is one caller's, which it sends again and again with random pauses of up to that long.
type request struct {
	kind  string
	pause time.Duration
	send  func(context.Context, *rand.Rand) error
}

func failure[T any](_ T, err error) error { return err }

func (m *mix) requests(large string, g growth) []request {
	c := m.client
	all := []request{
		{"keyed writes", 10 * time.Millisecond, func(ctx context.Context, r *rand.Rand) error { return failure(c.Update(ctx, "small", ping(r))) }},
		{"backups", 20 * time.Second, func(ctx context.Context, _ *rand.Rand) error { return failure(c.Backup(ctx, io.Discard, "")) }},
		{"quotes", 10 * time.Second, func(ctx context.Context, r *rand.Rand) error {
			return failure(c.Quote(ctx, large, g.batch(r, 10_000_000, g.most>>r.IntN(3)), true))
		}},
		{"certificates", 12 * time.Second, func(ctx context.Context, _ *rand.Rand) error { return failure(c.Certificate(ctx, large)) }},
		{"potentials", 12 * time.Second, func(ctx context.Context, _ *rand.Rand) error { return failure(c.Potentials(ctx, large)) }},
		{"plans", 12 * time.Second, func(ctx context.Context, _ *rand.Rand) error { return failure(c.Plan(ctx, large)) }},
		{"plans of a point", 12 * time.Second, func(ctx context.Context, _ *rand.Rand) error {
			return failure(c.PlanOf(ctx, large, engine.Target, "0"))
		}},
	}
	names := []string{large, "small"}
	for name := range m.fleets {
		names = append(names, name)
		all = append(all, request{"infeasible pings", 100 * time.Millisecond, func(ctx context.Context, r *rand.Rand) error { return m.pingFleet(ctx, r, name) }})
	}
	for range watchers {
		all = append(all, request{watches, 40 * time.Second, func(ctx context.Context, r *rand.Rand) error {
			return watchBriefly(ctx, c, names[r.IntN(len(names))], r)
		}})
	}
	return all
}

// watchBriefly takes an instance's plan and changes, or else all its history, for some events.
func watchBriefly(ctx context.Context, c *client.Client, name string, r *rand.Rand) error {
	left := 200
	if r.IntN(2) == 0 {
		for _, err := range c.WatchChanges(ctx, name, 0) {
			left--
			if err != nil || left == 0 {
				return err
			}
		}
	}
	current, err := c.Cost(ctx, name)
	if err != nil {
		return err
	}
	for _, err := range c.Watch(ctx, name, current.Version-min(current.Version, 9000)) {
		left--
		if err != nil || left == 0 {
			return err
		}
	}
	return nil
}
