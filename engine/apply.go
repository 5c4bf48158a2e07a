package engine

import (
	"context"
	"time"
)

// Options says more about how to apply a batch.
type Options struct {
	// Now is the time at which the batch names its points. The engine has no clock
	// of its own, so without this no point expires.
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

func (in *Instance) apply(ctx context.Context, b Batch, o Options) (_ Result, _ []Change, err error) {
	if b.IfVersion != nil && *b.IfVersion != in.version {
		return Result{}, nil, refuse(VersionConflict, "if_version is %d but the instance is at version %d; read it again and retry", *b.IfVersion, in.version)
	}
	c, refusal := in.stage(b.Updates, stamp(o.Now))
	if refusal != nil {
		return Result{}, nil, refusal
	}
	if o.Admit != nil {
		if err := o.Admit(c.shapeAfter()); err != nil {
			return Result{}, nil, err
		}
	}
	in.openLedger()
	if o.DryRun {
		defer in.rehearse(ctx, c)(&err)
	} else {
		in.version++
	}
	in.pivots = 0
	placed := in.commit(c)
	in.conclude()
	postings := in.postings(placed)
	if in.keepStandingPlan(postings) {
		postings = nil
	}
	var changes []Change
	if o.Changes {
		changes = in.ledger.net(postings)
	}
	if !o.DryRun {
		in.post(postings)
		in.compact()
		in.advanceClock(c.now)
	}
	return in.Result(), changes, nil
}
