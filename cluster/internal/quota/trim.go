package quota

import (
	"context"
	"time"

	"github.com/otnode/otnode/cluster/internal/catalog"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/sched/wait"
)

// A reservation keeps the largest size of each side. After deletes, a quote or a refused batch, it
// may hold far more of a node's budget than its instance uses, whatever the tenant's quota.

// wasteful reports whether a reservation is far larger than a shape needs.
func (q *Reserver) wasteful(r catalog.Reservation, shape engine.Shape) bool {
	return r.Memory > 2*UnderFormat(catalog.Exactly(shape), q.Catalog.Format()).Memory+1<<20
}

// TrimIfWasteful gives back the growth of a reservation that a batch has not used. If it fails, the
// Trimmer does so later.
func (q *Reserver) TrimIfWasteful(ctx context.Context, id string) {
	in := q.Catalog.Instance(id)
	if in == nil {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, wait.Probe)
	defer cancel()
	if own := q.measure(ctx, []catalog.Instance{*in})[0]; q.wasteful(in.Reservation, own.filled.Shape) {
		_ = q.trim(ctx, in)
	}
}

// trimBeforeGrowth cuts a reservation down if the sizes that it keeps from the past would have the
// instance refused, or charged far too much, for the shape that it needs.
func (q *Reserver) trimBeforeGrowth(ctx context.Context, in *catalog.Instance, needs engine.Shape) error {
	format := q.Catalog.Format()
	grown := UnderFormat(in.Reservation.Covering(needs), format)
	_, overLimit := Choices(grown, q.MaxMemory, format)
	if overLimit == nil && q.withinBudgets(in, grown) && !q.wasteful(grown, needs) {
		return nil
	}
	own := q.measure(ctx, []catalog.Instance{*in})[0]
	if own.err != nil || UnderFormat(own.filled.Covering(needs), format).Memory >= grown.Memory {
		return own.err
	}
	return q.trim(ctx, in)
}

const (
	// TrimEvery is the interval of a Trimmer's steps.
	TrimEvery = 5 * time.Second
	// A reservation is left alone for as many steps as the request that asked for it may last.
	patientSteps = int(wait.Request / TrimEvery)
)

// Trimmer cuts down the wasteful reservations of the instances that a node leads.
type Trimmer struct {
	Reserver *Reserver
	// Led returns the shapes of those that are awake, by ID.
	Led func() map[string]engine.Shape
	// seen counts the steps in a row at which each has been wasteful.
	seen map[grant]int
}

// grant is one reservation of one instance.
type grant struct {
	id    string
	epoch uint64
}

// Step looks once. Calls must not overlap.
func (t *Trimmer) Step(ctx context.Context) {
	seen := map[grant]int{}
	for id, shape := range t.Led() {
		in := t.Reserver.Catalog.Instance(id)
		if in == nil || in.Phase != catalog.Ready || !t.Reserver.wasteful(in.Reservation, shape) {
			continue
		}
		g := grant{id, in.Reservation.Epoch}
		seen[g] = t.seen[g] + 1
		if seen[g] > patientSteps {
			t.Reserver.TrimIfWasteful(ctx, id)
		}
	}
	t.seen = seen
}
