package instances

import (
	"context"
	"errors"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"github.com/otnode/otnode/cluster/internal/router"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/sched/wait"
)

const (
	// copiesAtOnce bounds the instances that a backup or a restore works on at a time.
	copiesAtOnce = 4
	// copiedAlone is the memory from which an instance is copied beside no other. Two might not fit in
	// a node's budget together.
	copiedAlone = 32 << 20
)

// copiers runs the steps of a backup or a restore, one for each instance, until one fails.
type copiers struct {
	ctx    context.Context
	group  *errgroup.Group
	places *semaphore.Weighted
}

func newCopiers(ctx context.Context) copiers {
	group, ctx := errgroup.WithContext(ctx)
	return copiers{ctx, group, semaphore.NewWeighted(copiesAtOnce)}
}

// start waits for a turn, and then starts the step of an instance that takes so much memory.
func (c copiers) start(memory int64, step func(context.Context) error) {
	places := int64(1)
	if memory >= copiedAlone {
		places = copiesAtOnce
	}
	_ = c.places.Acquire(context.Background(), places) // after a failure, steps end at once
	c.group.Go(func() error {
		defer c.places.Release(places)
		if c.ctx.Err() != nil {
			return errGivenUp
		}
		return step(c.ctx)
	})
}

// wait returns the first failure.
func (c copiers) wait() error { return c.group.Wait() }

var errGivenUp = wire.Errorf(wire.Unavailable, "the request was given up")

const (
	// retryFor is how long a step of a backup or a restore is tried again after temporary errors.
	retryFor = 20 * time.Second
	// retryFullFor is that time while a node's memory is full. The instance of the step before may
	// have to write a large snapshot to make way.
	retryFullFor = 2 * time.Minute
)

func retry(ctx context.Context, try func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, wait.Create)
	defer cancel()
	if ctx.Err() != nil {
		return errGivenUp
	}
	for began := time.Now(); ; {
		err := try(ctx)
		code, patience := wire.CodeOf(err), retryFor
		if code == wire.Overloaded {
			patience = retryFullFor
		}
		final := !wire.Passing(code) || errors.Is(err, router.ErrGone)
		if final || time.Since(began) > patience || !wait.Pause(ctx, 100*time.Millisecond) {
			return err
		}
	}
}
