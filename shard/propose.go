package shard

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/otnode/otnode/internal/sched/wait"
)

// ErrNotProposed marks a proposal that did not reach the log, and so will never
// be applied. After any other error it may yet be (hashicorp/raft#561).
var ErrNotProposed = errors.New("not applied")

// maxInFlight bounds the entries that are proposed and not yet applied. Raft's
// apply queue takes 128 batches and then blocks the main loop, so a long solve
// would otherwise cost the leader its place.
const maxInFlight = 112

// queueWait is how long a proposal waits for one of those places.
const queueWait = time.Second

var errQueueFull = fmt.Errorf("%w: %w in the leader's queue", ErrNotProposed, ErrFull)

// Propose commits entries in order, and returns what the state machine made of
// the last. Single entries may come between them; another series may not. The
// entries before the last must have no effect without it.
func (g *Group) Propose(ctx context.Context, entries ...[]byte) (any, error) {
	return g.ProposeFrom(ctx, len(entries), func() ([]byte, error) {
		entry := entries[0]
		entries = entries[1:]
		return entry, nil
	})
}

// ProposeFrom is Propose for count entries that are made one at a time.
func (g *Group) ProposeFrom(ctx context.Context, count int, next func() ([]byte, error)) (any, error) {
	if count > 1 {
		if g.uploading.Acquire(ctx, 1) != nil {
			return nil, fmt.Errorf("%w: another large request is being copied", ErrNotProposed)
		}
		defer g.uploading.Release(1)
	}
	// One at a time, so that no single write to a log is large.
	for range count - 1 {
		if _, err := g.proposeNext(ctx, next); err != nil {
			return nil, fmt.Errorf("%w: %w", ErrNotProposed, err)
		}
	}
	return g.proposeNext(ctx, next)
}

func (g *Group) proposeNext(ctx context.Context, next func() ([]byte, error)) (any, error) {
	entry, err := next()
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrNotProposed, err)
	}
	future, err := g.await(ctx, func() raft.Future { return g.raft.Apply(entry, 0) })
	if err != nil {
		return nil, err
	}
	return future.(raft.ApplyFuture).Response(), nil
}

// await is admit, once no handover of leadership is under way.
func (g *Group) await(ctx context.Context, begin func() raft.Future) (raft.Future, error) {
	if resumed := g.paused.Load(); resumed != nil {
		wait.For(ctx, *resumed)
	}
	return g.admit(ctx, begin)
}

// admit runs one operation of the leader's, under the caller's deadline: Raft's
// futures have none of their own.
func (g *Group) admit(ctx context.Context, begin func() raft.Future) (raft.Future, error) {
	if err := ctx.Err(); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrNotProposed, err)
	}
	if !g.inFlight.TryAcquire(1) {
		queued, cancel := context.WithTimeout(ctx, queueWait)
		defer cancel()
		if g.inFlight.Acquire(queued, 1) != nil {
			return nil, errQueueFull
		}
	}
	if g.ctx.Err() != nil || g.raft.State() != raft.Leader {
		g.inFlight.Release(1)
		return nil, fmt.Errorf("%w: %w", ErrNotProposed, raft.ErrNotLeader)
	}
	future := begin()
	done := make(chan error, 1)
	go func() {
		// The place is held until Raft is done, even if the caller has gone.
		defer g.inFlight.Release(1)
		done <- future.Error()
	}()
	select {
	case err := <-done:
		if fault := g.failure(); fault != nil {
			// Raft may be done with entries that the machine has not taken.
			return nil, fault
		}
		transferring := errors.Is(err, raft.ErrLeadershipTransferInProgress)
		if transferring {
			g.restartIfStuck()
		}
		if transferring || errors.Is(err, raft.ErrNotLeader) || errors.Is(err, raft.ErrEnqueueTimeout) {
			err = fmt.Errorf("%w: %w", ErrNotProposed, err)
		}
		return future, err
	case <-g.failed:
		// Raft's main loop may be hanging in a write.
		return nil, g.failure()
	case <-ctx.Done():
		return nil, errors.New("the leader did not finish in time")
	}
}

// Unapplied yields the commands in this replica's log that the state machine has not finished
// applying, in order. They need not be committed. It stops early if the context ends.
func (g *Group) Unapplied(ctx context.Context) iter.Seq[[]byte] {
	from := max(g.Applied()+1, g.file.head.Load().first)
	return func(yield func([]byte) bool) {
		for index, last := from, g.raft.LastIndex(); index <= last && ctx.Err() == nil; index++ {
			var entry raft.Log
			if g.logs.GetLog(index, &entry) == nil && entry.Type == raft.LogCommand && !isCheckpoint(&entry) && !yield(entry.Data) {
				return
			}
		}
	}
}

// Settle returns once this leader has applied every command of earlier terms. Unlike Barrier it
// seldom has to commit anything, and it does not show that the replica still leads.
func (g *Group) Settle(ctx context.Context) error {
	term := g.raft.CurrentTerm()
	if g.settledTerm.Load() == term {
		return nil
	}
	for range g.Unapplied(context.Background()) {
		if err := g.Barrier(ctx); err != nil {
			return err
		}
		break
	}
	g.settledTerm.Store(term)
	return nil
}

// barriers gathers the reads that wait for the next barrier.
type barriers struct {
	wake chan struct{}
	mu   sync.Mutex
	next *barrier
}

type barrier struct {
	done chan struct{}
	err  error
}

// Barrier returns once the state machine holds every entry that was committed
// before the call, which makes a read linearizable. Only a leader can do that.
//
// It commits an empty entry. Raft has no ReadIndex (hashicorp/raft#603), its
// AppliedIndex means queued (hashicorp/raft#146), and VerifyLeader counts
// answers to heartbeats that were sent before the read began.
func (g *Group) Barrier(ctx context.Context) error {
	// A barrier already under way began too early; join the one after it.
	g.barriers.mu.Lock()
	if g.barriers.next == nil {
		g.barriers.next = &barrier{done: make(chan struct{})}
		wait.Signal(g.barriers.wake)
	}
	b := g.barriers.next
	g.barriers.mu.Unlock()
	select {
	case <-b.done:
		return b.err
	case <-g.ctx.Done():
		return cmp.Or(g.failure(), raft.ErrNotLeader)
	case <-ctx.Done():
		return errors.New("the leader did not catch up in time")
	}
}

func (g *Group) runBarriers() {
	for wait.For(g.ctx, g.barriers.wake) {
		g.barriers.mu.Lock()
		b := g.barriers.next
		g.barriers.next = nil
		g.barriers.mu.Unlock()
		_, b.err = g.await(g.ctx, func() raft.Future { return g.raft.Barrier(0) })
		close(b.done)
	}
}
