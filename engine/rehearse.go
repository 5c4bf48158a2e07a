package engine

import (
	"context"
	"slices"

	"github.com/otnode/otnode/engine/simplex"
)

// rehearse makes ready for a change that is to be undone, and returns the function
// that undoes it. Only the basis is copied. The points, the costs and the list of
// reduced costs change in place, and are then changed back.
//
// The context's end cuts the change short. Undo must be deferred, and then sets the error.
func (in *Instance) rehearse(ctx context.Context, c *change) (undo func(*error)) {
	saved, replaced := *in, make([]point, len(c.drafts))
	for i, d := range c.drafts {
		replaced[i] = in.points[d.side].slots[d.slot]
	}
	in.undo = []func(){}
	in.pacer = cancellable{in.pacer, ctx}
	in.costs.Pace = in.pacer
	return func(err *error) {
		cause := recover()
		if cause == (abandoned{}) {
			// The list may be in the middle of a step, so only the costs, which come first, are changed back.
			in.undo = in.undo[:min(len(in.undo), 1)]
			*err = ctx.Err()
		} else if cause != nil {
			panic(cause)
		}
		saved.costs.Pace = saved.pacer
		for _, undo := range slices.Backward(in.undo) {
			undo()
		}
		*in = saved
		for _, d := range c.drafts {
			if set := &in.points[d.side]; d.inserted && !d.deleted {
				if delete(set.slotOf, d.id); d.slot < len(set.slots) {
					set.slots[d.slot] = vacant
				}
			}
		}
		for i, d := range c.drafts {
			if set := &in.points[d.side]; !d.inserted {
				set.slots[d.slot], set.slotOf[d.id] = replaced[i], d.slot
			}
		}
		if shrunk := in.costs.Shrink(); shrunk || cause != nil {
			in.readopt()
		}
	}
}

// readopt replaces the solver by one that has only its basis, as after a Restore.
func (in *Instance) readopt() {
	solver, err := simplex.Adopt(in.solverProblem(in.costs, in.exponent), in.solver.Basis().Walk())
	if err != nil {
		panic(err)
	}
	in.solver = solver
}

func (in *Instance) rehearsing() bool { return in.undo != nil }
