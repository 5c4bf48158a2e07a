package engine

import (
	"context"

	"github.com/otnode/otnode/internal/sched/pace"
)

// load returns the instance once build has filled it in. The context's end cuts
// build short, and has no effect on later work.
func (in *Instance) load(ctx context.Context, build func(pace.Pacer) error) (*Instance, error) {
	in.pacer = pace.From(ctx)
	if err := pace.Until(ctx, in.pacer, build); err != nil {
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
