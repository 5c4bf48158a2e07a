package cluster

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/fsm"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/sched/wait"
	"github.com/otnode/otnode/internal/testutil/eventually"
)

// logText is a log that a test can search while it is written.
type logText struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (l *logText) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *logText) has(text string) func() bool {
	return func() bool {
		l.mu.Lock()
		defer l.mu.Unlock()
		return strings.Contains(l.text.String(), text)
	}
}

func TestASlowSolveIsNamedToRequestsAndOperators(t *testing.T) {
	t.Parallel()
	var log logText
	a, b, c := threeWith(t, func(config *Config) {
		config.Log = slog.New(slog.NewTextHandler(io.MultiWriter(t.Output(), &log), nil))
	})
	p := newPatient(a, "x", 1)
	p.recovers(a, 3)
	before := must(a.Read(t.Context(), named("x"), Query{View: Cost})).Version
	release := p.hold(a, b, c)
	go func() { _, _ = a.Update(t.Context(), named("x"), shift(5), "slow") }()
	for _, n := range []*testNode{a, b, c} {
		n.reports("replicas_solving", 1)
	}
	eventually.True(t, "the log shows the solve", log.has("a solve is slow"))
	if solving := b.Status(t.Context()).Solving; len(solving) != 1 || solving[0].Name != "x" || solving[0].Seconds < 2 {
		t.Errorf("the status has %+v", solving)
	}

	for _, n := range []*testNode{a, b, c} {
		in, err := n.Describe(t.Context(), named("x"), true)
		if err != nil || in.Version != before || in.Replicas[0].State != wire.ReplicaSolving {
			t.Errorf("a stale read gave %+v: %v", in, err)
		}
	}
	read := func(q Query) func(context.Context) error {
		return func(ctx context.Context) error {
			_, err := c.Read(ctx, named("x"), q)
			return err
		}
	}
	for name, request := range map[string]func(context.Context) error{
		"a read of the cost":  read(Query{View: Cost}),
		"a stale plan":        read(Query{View: Plan, Stale: true}),
		"a stale certificate": read(Query{View: Certificate, Stale: true}),
		"a backup":            func(ctx context.Context) error { return c.Backup(ctx, io.Discard, "", false) },
		"an update": func(ctx context.Context) error {
			_, err := c.Update(ctx, named("x"), shift(6), "next")
			return err
		},
	} {
		eventually.Holds(t, func() error {
			ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
			defer cancel()
			if err := request(ctx); !strings.Contains(fmt.Sprint(err), "has been solving since 20") {
				return fmt.Errorf("%s gave %w", name, err)
			}
			return nil
		})
	}
	release()
	eventually.True(t, "the log shows its end", log.has("a slow solve has ended"))
	a.reports("replicas_solving", 0)
}

func TestAQuoteStopsWhenItsCallerHangsUpOnAnotherNode(t *testing.T) {
	t.Parallel()
	a, b, c := three(t)
	p := newPatient(a, "x", 1)
	p.recovers(a, 3)
	leader, other := a, b
	for _, n := range []*testNode{b, c} {
		if p.group(n).Leader() == n.self {
			leader, other = n, a
		}
	}
	machine := p.group(leader).Machine().(*fsm.Machine)
	// A quote that waits for the engine already holds up later readers.
	p.hold(leader)
	heldUp := func() bool {
		ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
		defer cancel()
		return machine.Read(ctx, func(*engine.Instance) error { return nil }) != nil
	}
	ctx, hangUp := context.WithCancel(t.Context())
	began := time.Now()
	go func() { _, _ = other.UpdateWith(ctx, named("x"), shift(5), "", wire.UpdateOptions{DryRun: true}) }()
	eventually.True(t, "the quote has reached the leader", heldUp)
	hangUp()
	eventually.True(t, "the quote has stopped", func() bool { return !heldUp() })
	if time.Since(began) >= wait.Request {
		t.Error("the quote went on until its time ran out")
	}
}
