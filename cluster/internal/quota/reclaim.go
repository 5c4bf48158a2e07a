package quota

import (
	"context"
	"errors"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/otnode/otnode/cluster/internal/catalog"
	"github.com/otnode/otnode/cluster/internal/replica"
	"github.com/otnode/otnode/cluster/internal/router"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/fsm"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/sched/wait"
)

const (
	// measuredAtOnce bounds the instances that one request wakes at a time.
	measuredAtOnce = 16
	// measureFor leaves a request the time to answer after measuring.
	measureFor = wait.Request * 2 / 3
)

// holding is an instance with the least reservation that would cover it.
type holding struct {
	catalog.Instance
	filled catalog.Reservation
	// err says why it could not be measured. It then fills its whole reservation.
	err error
}

func (h holding) hasSpare() bool { return !h.Reservation.SameSize(h.filled) }

func (q *Reserver) measure(ctx context.Context, instances []catalog.Instance) []holding {
	holdings, asleep := make([]holding, len(instances)), q.Replicas.SleepingShapes(ctx, instances)
	var reads errgroup.Group
	reads.SetLimit(measuredAtOnce)
	for i, in := range instances {
		h := &holdings[i]
		*h = holding{Instance: in, filled: in.Reservation}
		if in.Phase != catalog.Ready {
			continue
		}
		if shape, ok := asleep[in.ID]; ok {
			h.filled = catalog.Exactly(shape)
			continue
		}
		reads.Go(func() error {
			var resp router.Reading
			if resp, h.err = q.Router.Read(ctx, &in, replica.Query{View: replica.Cost}); h.err == nil {
				h.filled = catalog.Exactly(resp.Shape)
			}
			return nil
		})
	}
	_ = reads.Wait() // each keeps its own error
	return holdings
}

// Usage measures what the instances really hold.
func (q *Reserver) Usage(ctx context.Context, instances []catalog.Instance) (u wire.Usage) {
	ctx, cancel := context.WithTimeout(ctx, measureFor)
	defer cancel()
	for _, h := range q.measure(ctx, instances) {
		if errors.Is(h.err, router.ErrGone) {
			continue
		}
		if u = catalog.Tally(u, h.filled, +1); h.err != nil {
			u.Unmeasured++
		}
	}
	return u
}

// reclaim shrinks enough reservations for the instance with that ID, or a new one if the ID
// is empty, to take a shape. It refuses if what the tenant really holds leaves too little.
// Another request may take what was freed, so the caller must be ready to call again.
func (q *Reserver) reclaim(ctx context.Context, tenant, id string, needs engine.Shape) error {
	if err := q.Router.Sync(ctx); err != nil {
		return err
	}
	t, instances := q.Catalog.Holdings(tenant)
	alone := catalog.Tally(wire.Usage{}, catalog.Exactly(needs), +1)
	if refusal := t.CheckSize(alone); refusal != nil {
		return refusal
	}
	// total is what would be reserved, once the instances in spare were trimmed.
	total, spare := t.Reserved(), []holding{}
	if at := slices.IndexFunc(instances, func(in catalog.Instance) bool { return in.ID == id }); at >= 0 {
		own := q.measure(ctx, instances[at:at+1])[0]
		if own.err != nil {
			return own.err
		}
		if own.hasSpare() {
			spare = append(spare, own)
		}
		total = catalog.Tally(catalog.Tally(total, own.Reservation, -1), own.filled.Covering(needs), +1)
		instances = slices.Delete(instances, at, at+1)
	} else if id != "" {
		return router.ErrGone
	} else {
		total = catalog.Tally(total, catalog.Exactly(needs), +1)
	}

	// The largest reservations tend to have the most to spare.
	slices.SortFunc(instances, func(a, b catalog.Instance) int { return b.Reservation.Points - a.Reservation.Points })
	brief, cancel := context.WithTimeout(ctx, measureFor)
	defer cancel()
	var unsure error
	// Each wave measures twice as many as the last: few wake if a few will do, and many take few calls.
	for count := measuredAtOnce; len(instances) > 0 && t.CheckSize(total) != nil; count *= 2 {
		wave := instances[:min(count, len(instances))]
		instances = instances[len(wave):]
		for _, h := range q.measure(brief, wave) {
			switch {
			case errors.Is(h.err, router.ErrGone):
				total = catalog.Tally(total, h.Reservation, -1)
			case wire.Passing(wire.CodeOf(h.err)):
				unsure = h.err
			case h.hasSpare() && t.CheckSize(total) != nil:
				spare = append(spare, h)
				total = catalog.Tally(catalog.Tally(total, h.Reservation, -1), h.filled, +1)
			}
		}
	}
	switch refusal := t.CheckSize(total); {
	case refusal == nil:
		return q.trimAll(ctx, spare)
	case unsure != nil:
		return wire.Errorf(wire.Unavailable, "the tenant is near its quota, and its points cannot be counted: %v", unsure)
	default:
		return refusal
	}
}

func (q *Reserver) trimAll(ctx context.Context, spare []holding) error {
	var trims errgroup.Group
	trims.SetLimit(measuredAtOnce)
	for _, h := range spare {
		trims.Go(func() error {
			if err := q.trim(ctx, &h.Instance); !errors.Is(err, router.ErrGone) {
				return err
			}
			return nil
		})
	}
	return router.NotApplied(trims.Wait())
}

// trim cuts an instance's reservation down to its shape. Updates that carry the old
// reservation may still be on their way, so a fence in the instance's log first voids it.
// If the catalog then misses the trim, the next insert gets a new reservation as usual.
func (q *Reserver) trim(ctx context.Context, in *catalog.Instance) error {
	resp, err := q.Router.Propose(ctx, in, fsm.FenceEntry(in.Reservation.Epoch))
	if err == nil {
		least := UnderFormat(catalog.Exactly(*resp.Needs), q.Catalog.Format())
		_, err = q.Router.Command(ctx, catalog.Command{Trim: &catalog.Trim{ID: in.ID, From: in.Reservation, To: least}})
	}
	return err
}
