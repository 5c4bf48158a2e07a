package engine

import (
	"context"

	"github.com/otnode/otnode/internal/sched/pace"
)

// load returns the instance once build has filled it in. The context's end cuts
// build short, and has no effect on later work.
func (in *Instance) load(ctx context.Context, build func(pace.Pacer) error) (*Instance, error) {
	in.pacer = pace.From(ctx)
	if err := until(ctx, in.pacer, build); err != nil {
		return nil, err
	}
	in.core.SetPacer(in.pacer)
	in.takeOutcome()
	in.nextExpiry = in.firstDeadline()
	return in, nil
}

// takeOutcome follows a version that no batch has made.
func (in *Instance) takeOutcome() {
	in.outcome = in.newChange(0).withHolds(in.core.Outcome())
	in.blocked = nameBlocked(in.outcome.Blocked, in.label)
}

// until runs some work under a pacer, and cuts it short with the context's error when that ends.
func until(ctx context.Context, pacer pace.Pacer, work func(pace.Pacer) error) (err error) {
	defer func() {
		if cause := recover(); cause == (abandoned{}) {
			err = ctx.Err()
		} else if cause != nil {
			panic(cause)
		}
	}()
	pacer = cancellable{pacer, ctx}
	pacer.Checkpoint()
	return work(pacer)
}

// abandoned is the panic that unwinds work whose context has ended.
type abandoned struct{}

type cancellable struct {
	pace.Pacer
	ctx context.Context
}

func (c cancellable) Checkpoint() {
	if c.ctx.Err() != nil {
		panic(abandoned{})
	}
	c.Pacer.Checkpoint()
}
