package chaos

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
)

// In the instance offersName nothing runs out, so a hold that is granted must stay.
const offersName, holdsCheck = "offers", "holds"

var offersProblem = engine.Problem{Metric: engine.Manhattan, Mass: engine.Maximal, Sources: []engine.Point{}, Targets: []engine.Point{}}

// offer is a hold that a dispatcher has asked for.
type offer struct {
	engine.PairIDs
	err error
}

// race has two dispatchers offer one new driver at once, each to a rider of its own. It then
// checks all the offers so far against the plan.
func (d *dispatcher) race(ctx context.Context) {
	driver := fmt.Sprint("d", len(d.offers))
	var rivals [2]offer
	var racing sync.WaitGroup
	for i := range rivals {
		o := &rivals[i]
		o.Source, o.Target = driver, fmt.Sprint("r", len(d.offers)+i)
		batch := engine.Batch{Updates: []engine.Update{
			d.place(engine.Upsert, engine.Source, o.Source),
			d.place(engine.Insert, engine.Target, o.Target),
			{Op: engine.Hold, Source: o.Source, Target: o.Target},
		}}
		racing.Go(func() { _, o.err = d.anyNode.Update(ctx, offersName, batch) })
	}
	racing.Wait()
	for i, o := range rivals {
		if wire.CodeOf(o.err) != engine.HoldConflict {
			d.answered(ctx, holdsCheck, o.err)
		} else if rivals[1-i].err == nil {
			d.races++
		}
	}
	if rivals[0].err == nil && rivals[1].err == nil {
		d.fail(holdsCheck, "driver %s was held twice", driver)
	}
	d.offers = append(d.offers, rivals[:]...)

	plan, err := d.anyNode.Plan(ctx, offersName)
	if !d.answered(ctx, holdsCheck, err) {
		return
	}
	for _, o := range d.offers {
		held := slices.ContainsFunc(plan.Flows, func(f engine.Flow) bool { return f.Held && f.Source == o.Source && f.Target == o.Target })
		if o.err == nil && !held || wire.CodeOf(o.err) == engine.HoldConflict && held {
			d.fail(holdsCheck, "the hold of %s and %s was answered with %v, and at version %d held is %t", o.Source, o.Target, o.err, plan.Version, held)
		}
	}
}
