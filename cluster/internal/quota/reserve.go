// Package quota holds tenants to their quotas of points, memory and update rate.
//
// Each instance has a reservation in the catalog, which it cannot outgrow, and the catalog
// keeps the sum of a tenant's reservations within its quota. So the quota holds whatever
// the nodes do at once. A reservation may be larger than its instance. Before a request
// is refused, the tenant's instances are therefore measured, and what they do not use is
// reclaimed.
package quota

import (
	"context"
	"slices"

	"github.com/otnode/otnode/cluster/internal/catalog"
	"github.com/otnode/otnode/cluster/internal/replica"
	"github.com/otnode/otnode/cluster/internal/router"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/fsm"
	"github.com/otnode/otnode/internal/format/release"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/net/peer"
	"github.com/otnode/otnode/internal/sched/wait"
)

// Router reaches the catalog and the instances, as router.Router does.
type Router interface {
	catalog.Client
	Read(context.Context, *catalog.Instance, replica.Query) (router.Reading, error)
	Propose(context.Context, *catalog.Instance, []byte) (router.Applied, error)
}

// Reserver makes, grows and reclaims reservations. It is safe for concurrent use.
type Reserver struct {
	Catalog  *catalog.Catalog
	Router   Router
	Replicas interface {
		SleepingShapes(context.Context, []catalog.Instance) map[string]engine.Shape
		Charge(ctx context.Context, in *catalog.Instance, memory int64) bool
	}
	// MaxMemory, unless zero, bounds the memory of one instance.
	MaxMemory int64
}

// WithSpare is the most that is reserved for a count of points or pairs.
func WithSpare(count int) int { return count + count/8 + 16 }

// Choices lists what to reserve, best first: an eighth more than the least that will do, so
// that few inserts have to write to the catalog, and then that least. Limit, unless zero,
// bounds the memory of one instance. The format is the cluster's.
func Choices(least catalog.Reservation, limit int64, format int) ([]catalog.Reservation, error) {
	least = UnderFormat(least, format)
	shape, spare := least.Shape, least.Shape
	spare.Sources, spare.Targets = WithSpare(shape.Sources), WithSpare(shape.Targets)
	if shape.Pairs > 0 {
		spare.Pairs = WithSpare(shape.Pairs)
	}
	choices := []catalog.Reservation{UnderFormat(catalog.Exactly(spare), format), least}
	choices = slices.DeleteFunc(choices, func(r catalog.Reservation) bool { return limit > 0 && r.Memory > limit })
	if len(choices) == 0 {
		return nil, wire.Errorf(engine.LimitExceeded,
			"%d sources and %d targets need an estimated %d bytes of memory and the limit is %d; use fewer points, or raise --max-memory",
			shape.Sources, shape.Targets, least.Memory, limit)
	}
	return choices, nil
}

// UnderFormat raises a reservation to the memory that every node of a cluster needs for it.
// Before format 3, a node stores all costs above four dimensions, at 16 bytes a pair.
func UnderFormat(r catalog.Reservation, format int) catalog.Reservation {
	if s := r.Shape; format < release.Format3 && s.Dimensions > 4 {
		const perPair, perCoordinate, perPoint = 16, 16, 1200
		sources, targets := int64(s.Sources), int64(s.Targets)
		r.Memory = max(r.Memory, perPair*sources*targets+(sources+targets)*(perPoint+perCoordinate*int64(s.Dimensions)))
	}
	return r
}

// Usable is the part of an instance's reservation that a batch may fill. That is none of
// it while more is reserved than the quota allows, as after the quota was lowered.
func Usable(t catalog.Tenant, reserved catalog.Reservation) fsm.Room {
	if t.CheckSize(t.Reserved()) != nil {
		return fsm.Room{}
	}
	shape := reserved.Shape
	return fsm.Room{Sources: shape.Sources, Targets: shape.Targets, Dimensions: shape.Dimensions, Points: reserved.Points, Pairs: shape.Pairs, Epoch: reserved.Epoch}
}

// Reserve commits the first step of a create, reclaiming from the tenant's other instances
// if its quota calls for that.
func (q *Reserver) Reserve(ctx context.Context, reserve catalog.Reserve) (catalog.Reply, error) {
	ctx, cancel := context.WithTimeout(ctx, wait.Request)
	defer cancel()
	for round := 0; ; round++ {
		reply, err := q.Router.Command(ctx, catalog.Command{Reserve: &reserve})
		if !reply.Reclaimable {
			return reply, err
		}
		wait.Jitter(ctx, round)
		if err := q.reclaim(ctx, reserve.Tenant, "", reserve.Reservations[len(reserve.Reservations)-1].Shape); err != nil {
			return catalog.Reply{}, err
		}
	}
}

// Grow enlarges an instance's reservation to cover a shape. If another request has changed
// the reservations meanwhile, it only brings the local catalog up to date.
func (q *Reserver) Grow(ctx context.Context, in *catalog.Instance, needs engine.Shape) error {
	if _, err := Choices(catalog.Exactly(needs), q.MaxMemory, q.Catalog.Format()); err != nil {
		return err
	}
	if err := q.trimBeforeGrowth(ctx, in, needs); err != nil {
		return router.NotApplied(err)
	}
	if now := q.Catalog.Instance(in.ID); now != nil && now.Reservation.Memory < in.Reservation.Memory {
		in = now
	}
	if q.Catalog.Tenant(in.Tenant).CheckGrowth(in.Reservation, in.Reservation.Covering(needs)) != nil {
		if err := q.reclaim(ctx, in.Tenant, in.ID, needs); err != nil {
			return err
		}
		if in = q.Catalog.Instance(in.ID); in == nil {
			return router.ErrGone
		}
	}
	choices, err := Choices(in.Reservation.Covering(needs), q.MaxMemory, q.Catalog.Format())
	if err != nil {
		return err
	}
	// No node is to set memory aside for a reservation that the tenant may not have.
	t := q.Catalog.Tenant(in.Tenant)
	if choices = slices.DeleteFunc(choices, func(r catalog.Reservation) bool { return t.CheckGrowth(in.Reservation, r) != nil }); len(choices) == 0 {
		return nil
	}
	// If no choice is within the nodes' budgets, the catalog refuses and says why.
	if within := slices.DeleteFunc(slices.Clone(choices), func(r catalog.Reservation) bool { return !q.withinBudgets(in, r) }); len(within) > 0 {
		at := slices.IndexFunc(within, func(r catalog.Reservation) bool { return q.Replicas.Charge(ctx, in, r.Memory) })
		if at < 0 {
			return wire.Errorf(wire.Overloaded, "instance %q cannot grow while instances in use fill a node's memory budget; try again", in.Name)
		}
		choices = within[at:]
	}
	reply, err := q.Router.Command(ctx, catalog.Command{Grow: &catalog.Grow{ID: in.ID, From: in.Reservation, Reservations: choices}})
	if reply.Refusal != nil && !reply.Reclaimable {
		return reply.Refusal
	}
	return router.NotApplied(err)
}

func (q *Reserver) withinBudgets(in *catalog.Instance, reserved catalog.Reservation) bool {
	return !slices.ContainsFunc(in.Holders(), func(id peer.ID) bool {
		m := q.Catalog.Member(id.Name())
		return m.ID == id && m.Memory < reserved.Memory
	})
}
