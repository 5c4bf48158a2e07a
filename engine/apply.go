package engine

import (
	"context"
	"time"

	"github.com/otnode/otnode/engine/internal/core"
	"github.com/otnode/otnode/internal/sched/pace"
)

// Options says more about how to apply a batch.
type Options struct {
	// Now is the time at which the batch names its points. The engine has no clock
	// of its own, so without this nothing expires.
	Now time.Time
	// Changes asks for the flows that the batch changes, in the order of their IDs.
	Changes bool
	// DryRun asks what the batch would give, at the present version, and leaves
	// the instance as it was.
	DryRun bool
	// Admit, unless nil, is told the shape that a valid batch leads to, before
	// anything changes. Its error refuses the batch. The count of pairs may be high.
	Admit func(after Shape) error
}

// Apply changes the problem by a batch, and returns the new optimum. Its only
// errors are of type *Error, and leave the instance as it was. Whether a batch
// is accepted depends on the problem alone, never on the plan. If the standing
// plan is still optimal, no flow changes.
func (in *Instance) Apply(b Batch) (Result, error) {
	result, _, err := in.ApplyWith(b, Options{})
	return result, err
}

// DryRun is ApplyWith for a dry run that gives up, with the context's error, when that ends.
// The instance is then as it was, too.
func (in *Instance) DryRun(ctx context.Context, b Batch, o Options) (Result, []Change, error) {
	o.DryRun = true
	return in.apply(ctx, b, o)
}

// ApplyWith is Apply with options. Like Apply, it must not run beside any other
// call, even for a dry run.
func (in *Instance) ApplyWith(b Batch, o Options) (Result, []Change, error) {
	return in.apply(context.Background(), b, o)
}

func (in *Instance) apply(ctx context.Context, b Batch, o Options) (Result, []Change, error) {
	if b.IfVersion != nil && *b.IfVersion != in.version {
		return Result{}, nil, refuse(VersionConflict, "if_version is %d but the instance is at version %d; read it again and retry", *b.IfVersion, in.version)
	}
	c, refusal := in.stage(b, stamp(o.Now))
	if refusal != nil {
		return Result{}, nil, refusal
	}
	if o.Admit != nil {
		if err := o.Admit(c.shapeAfter()); err != nil {
			return Result{}, nil, err
		}
	}
	return c.solve(ctx, o)
}

// solve makes a change the next version, unless it is a dry run.
func (c *change) solve(ctx context.Context, o Options) (Result, []Change, error) {
	in := c.in
	if !o.DryRun {
		outcome, flows := in.core.Apply(c.forCore())
		outcome = c.withHolds(outcome)
		result, changes := c.report(outcome, flows, o.Changes)
		in.commit(c)
		in.outcome, in.blocked = outcome, result.Blocked.clone()
		result.Version = in.version
		return result, changes, nil
	}
	var result Result
	var changes []Change
	err := pace.Until(ctx, in.pacer, func(pacer pace.Pacer) error {
		outcome, flows := in.core.DryRun(c.forCore(), pacer)
		result, changes = c.report(c.withHolds(outcome), flows, o.Changes)
		return nil
	})
	return result, changes, err
}

// report puts what the core made of a change in terms of IDs, before it is committed.
func (c *change) report(outcome core.Outcome, flows []core.FlowChange, withChanges bool) (result Result, changes []Change) {
	in := c.in
	labelAfter, blocked := c.labelAfter(), in.blocked
	if outcome.Method != core.NoMethod {
		blocked = nameBlocked(outcome.Blocked, labelAfter)
	}
	result = newResult(in.version, outcome, c.settings, blocked)
	if c.skipped != nil {
		result.Skipped = new(c.skipped)
	}
	if withChanges {
		changes = nameChanges(flows, c.heldChanges(outcome.Status == core.Optimal), in.label, labelAfter)
		result.Expired = c.expired.sorted()
	}
	return result, changes
}
