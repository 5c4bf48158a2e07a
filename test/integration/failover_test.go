package integration

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os/exec"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/otnode/otnode/client"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/testutil/eventually"
)

func scatter(points, dimensions int) engine.Problem {
	random := rand.New(rand.NewPCG(1, 2))
	side := func() []engine.Point {
		side := make([]engine.Point, points)
		for i := range side {
			for range dimensions {
				side[i].Position = append(side[i].Position, random.Float64())
			}
		}
		return side
	}
	return engine.Problem{Sources: side(), Targets: side()}
}

// ack is an update that the cluster has acknowledged.
type ack struct {
	key    string
	batch  engine.Batch
	result engine.Result
}

// stream is a set of writers that never pause, so that every kill finds updates
// in flight. Each update changes the problem anew if it is applied again.
type stream struct {
	t       *testing.T
	stop    chan struct{}
	writers sync.WaitGroup

	mu   sync.Mutex
	acks []ack
}

func startStream(ctx context.Context, t *testing.T, urls []string) *stream {
	s := &stream{t: t, stop: make(chan struct{})}
	for w := range 4 {
		// Each writer starts at a different node, so some are forwarded.
		c := connect(t, slices.Concat(urls[w%3:], urls[:w%3])...)
		s.writers.Go(func() { s.write(ctx, c, w) })
	}
	t.Cleanup(s.writers.Wait)
	return s
}

func (s *stream) write(ctx context.Context, c *client.Client, writer int) {
	random := rand.New(rand.NewPCG(uint64(writer), 3))
	// The pace keeps the whole stream within what a watcher may fall behind.
	pace := time.NewTicker(4 * time.Millisecond)
	defer pace.Stop()
	for i := 0; ; i++ {
		select {
		case <-s.stop:
			return
		case <-pace.C:
		}
		a := ack{key: fmt.Sprint(writer, "-", i), batch: engine.Batch{Updates: []engine.Update{
			{Op: engine.Move, Side: engine.Source, ID: fmt.Sprint(random.IntN(20)), Position: engine.Position{random.Float64(), random.Float64()}},
			{Op: engine.Transfer, Side: engine.Target, From: fmt.Sprint(writer), To: fmt.Sprint(10 + writer), Amount: new(1.0 / (1 << 20))},
		}}}
		var err error
		if a.result, err = c.Update(ctx, "x", a.batch, client.IdempotencyKey(a.key)); err != nil {
			s.t.Errorf("update %s: %v", a.key, err)
			return
		}
		// A read that begins after an acknowledgement must see it.
		if i%8 == 0 {
			if read, err := c.Cost(ctx, "x"); err != nil || read.Version < a.result.Version {
				s.t.Errorf("read version %d after %d was acknowledged: %v", read.Version, a.result.Version, err)
			}
		}
		s.mu.Lock()
		s.acks = append(s.acks, a)
		s.mu.Unlock()
	}
}

// advance waits for that many more acknowledgements.
func (s *stream) advance(count int) {
	s.t.Helper()
	acked := func() int {
		s.mu.Lock()
		defer s.mu.Unlock()
		return len(s.acks)
	}
	goal := acked() + count
	eventually.True(s.t, "the stream advances", func() bool { return acked() >= goal })
}

// finish stops the writers, and replays what was acknowledged on a local engine.
// The versions must be exactly 2, 3, 4... and every result the same to the bit,
// which no lost or repeated update could leave true.
func (s *stream) finish(ctx context.Context, c *client.Client, problem engine.Problem) client.Instance {
	t := s.t
	close(s.stop)
	s.writers.Wait()
	slices.SortFunc(s.acks, func(a, b ack) int { return cmp.Compare(a.result.Version, b.result.Version) })
	model := must(engine.New(problem))
	for _, a := range s.acks {
		want := must(model.Apply(a.batch))
		if want.Time = a.result.Time; !reflect.DeepEqual(a.result, want) {
			t.Fatalf("update %s was acknowledged as %+v; the model gives %+v", a.key, a.result, want)
		}
	}
	in := converged(ctx, t, c, "x")
	if digest := model.Digest(); in.Version != model.Result().Version || in.Replicas[0].Digest != digest.Problem || in.Replicas[0].BasisDigest != digest.Basis {
		t.Fatalf("after %d acknowledgements the cluster has %+v, and the model %+v", len(s.acks), in, digest)
	}
	return in
}

func TestNoAcknowledgedUpdateIsLostOrAppliedTwice(t *testing.T) {
	ctx := bounded(t)
	cluster := prepare(t, 3, "--snapshot-entries", "32")
	startAll(ctx, t, cluster)
	c, problem := connect(t, cluster.URLs()...), scatter(20, 2)
	first := must(c.Create(ctx, "x", problem, client.IdempotencyKey("create")))
	s := startStream(ctx, t, cluster.URLs())
	watched := make(chan engine.Result, 1<<16)
	watchCtx, stopWatch := context.WithCancel(ctx)
	var watcher sync.WaitGroup
	defer watcher.Wait()
	defer stopWatch()
	watcher.Go(func() {
		defer close(watched)
		for result, err := range c.Watch(watchCtx, "x", 1) {
			if err == nil {
				watched <- result
			}
		}
	})
	s.advance(50)

	// The leader dies, and misses more than the others keep in their logs.
	leader := must(cluster.Node(must(c.Describe(ctx, "x")).Leader))
	leader.Kill()
	s.advance(200)
	check(t, leader.Start())
	eventually.True(t, "the old leader has installed a snapshot", func() bool {
		return slices.ContainsFunc(must(c.Describe(ctx, "x")).Replicas, func(r client.Replica) bool {
			return r.Node == leader.ID && r.SnapshotsInstalled > 0 && r.Version > 250
		})
	})
	s.advance(50)

	// Then all three die, with updates in flight.
	cluster.Close()
	startAll(ctx, t, cluster)
	s.advance(50)
	in := s.finish(ctx, c, problem)

	// The keys have come through all that, to every node.
	for _, url := range cluster.URLs() {
		one := connect(t, url)
		for _, a := range []ack{s.acks[0], s.acks[len(s.acks)/2]} {
			if again := must(one.Update(ctx, "x", a.batch, client.IdempotencyKey(a.key))); !reflect.DeepEqual(again, a.result) {
				t.Errorf("a retry of %s gave %+v, and the first %+v", a.key, again, a.result)
			}
		}
		if again := must(one.Create(ctx, "x", problem, client.IdempotencyKey("create"))); !reflect.DeepEqual(again, first) {
			t.Errorf("a retry of the create gave %+v, and the first %+v", again, first)
		}
	}
	if now := must(c.Cost(ctx, "x")); now.Version != in.Version {
		t.Errorf("the retries took the version from %d to %d", in.Version, now.Version)
	}
	for _, a := range s.acks {
		if got := <-watched; !reflect.DeepEqual(got, a.result) {
			t.Fatalf("the watch gave %+v in place of %+v", got, a.result)
		}
	}
}

func TestARollingRestartFailsNoCall(t *testing.T) {
	ctx := bounded(t)
	cluster := prepare(t, 3)
	startAll(ctx, t, cluster)
	c, problem := connect(t, cluster.URLs()...), scatter(20, 2)
	must(c.Create(ctx, "x", problem))
	s := startStream(ctx, t, cluster.URLs())
	for _, n := range cluster.Nodes {
		check(t, n.Stop(ctx))
		s.advance(20)
		check(t, n.Start())
		check(t, n.WaitReady(ctx))
	}
	s.finish(ctx, c, problem)
}

func TestALargeInstanceSurvivesAKillOfItsOnlyNode(t *testing.T) {
	ctx := bounded(t)
	cluster := prepare(t, 1)
	startAll(ctx, t, cluster)
	c, problem := connect(t, cluster.URLs()...), scatter(60, 784) // several log entries
	must(c.Create(ctx, "x", problem))
	cluster.Close()
	startAll(ctx, t, cluster)
	if got, want := must(c.Describe(ctx, "x")).Replicas[0], must(engine.New(problem)).Digest(); got.Digest != want.Problem {
		t.Fatalf("got %+v, want %+v", got, want)
	}
	// All was well, so the log says only that the node was serving.
	if lines := strings.Split(cluster.Nodes[0].LogTail(), "\n"); len(lines) != 2 {
		t.Errorf("the log is not quiet: %q", lines)
	}
}

func TestALostMajorityIsReportedAsSuch(t *testing.T) {
	t.Parallel()
	ctx, c := bounded(t), prepare(t, 3)
	startAll(ctx, t, c)
	must(connect(t, c.URLs()...).Create(ctx, "x", tied.problem()))
	status := func() (string, error) {
		out, err := exec.CommandContext(ctx, binary, "cluster", "status", "--check", "--server", strings.Join(c.URLs(), ",")).CombinedOutput()
		return string(out), err
	}
	eventually.Holds(t, func() error { _, err := status(); return err })
	c.Nodes[1].Kill()
	c.Nodes[2].Kill()

	_, err := must(client.New(client.Config{Servers: c.URLs(), RetryFor: -1})).Cost(ctx, "x")
	if err == nil || !strings.Contains(err.Error(), "majority") {
		t.Errorf("a read gave %v", err)
	}
	out, err := status()
	if exit, ok := errors.AsType[*exec.ExitError](err); !ok || exit.ExitCode() != 1 || !strings.Contains(out, "lost its majority; 1 instance(s) lack a majority; no answer from n2, n3") {
		t.Errorf("the check gave %v: %s", err, out)
	}
	eventually.True(t, "the instance counts as degraded and as unavailable", func() bool {
		series := must(c.Nodes[0].Metrics(ctx))
		return series["otnode_instances_degraded"] == 1 && series["otnode_instances_unavailable"] == 1
	})
}
