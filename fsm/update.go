package fsm

import (
	"cmp"
	"context"
	"errors"
	"runtime/debug"
	"slices"
	"strings"
	"time"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/codec"
	"github.com/otnode/otnode/internal/format/release"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/idempotency"
	"github.com/otnode/otnode/internal/inject"
	"github.com/otnode/otnode/internal/sched/claim"
	"github.com/otnode/otnode/internal/sched/fair"
)

func (m *Machine) update(kind uint64, r *codec.Reader, t timing) (Outcome, error) {
	u, err := readUpdate(kind, r)
	if err != nil {
		return Outcome{}, err
	}
	if m.instance == nil {
		return Outcome{Refusal: errNoProblem}, nil
	}
	if first, seen := m.find(u.ticket); seen {
		out := Outcome{Result: first.Result, Refusal: first.Refusal}
		if t.changes && out.Refusal == nil {
			out.Event = new(m.eventOf(out.Result))
		}
		return out, nil
	}
	// Every replica lists every version's changes, since any may have to go on with a watch.
	v, needs, err := m.try(m.solve, u, engine.Options{Now: t.now, Changes: m.format >= release.Format2})
	var out Outcome
	switch {
	case needs != nil:
		return Outcome{Needs: needs}, nil
	case err == nil:
		event := m.record(v, t.now)
		out.Result = event.Result
		out.Result.Expired = nil
		if t.changes {
			out.Event = &event
		}
	case errors.As(err, &out.Refusal):
		out.Refusal = shortened(out.Refusal)
	default:
		return Outcome{}, err
	}
	m.remember(u.ticket, idempotency.Outcome{Result: out.Result, Refusal: out.Refusal})
	return out, nil
}

// shortened cuts a refusal's detail to maxText bytes.
func shortened(refusal *engine.Error) *engine.Error {
	if len(refusal.Detail) <= maxText {
		return refusal
	}
	short := *refusal
	short.Detail = strings.ToValidUTF8(short.Detail[:maxText], "") + "..."
	return &short
}

var errOutgrown = wire.Errorf(wire.Unavailable, "the instance needs a larger reservation")

// try gives a batch or rows to the engine, if they are within their limits. If they would outgrow
// their reservation, nothing is applied, and needs is the shape to reserve.
func (m *Machine) try(solve solveFunc, u update, options engine.Options) (v version, needs *engine.Shape, err error) {
	switch hasRows := u.rows != nil; {
	case hasRows && m.monitor == nil:
		return v, nil, errNoMonitor
	case hasRows:
		return m.tryRows(solve, u, options)
	case m.monitor != nil:
		return v, nil, errOnlyRows
	}
	return m.tryBatch(solve, u, options)
}

func (m *Machine) tryBatch(solve solveFunc, u update, options engine.Options) (v version, needs *engine.Shape, err error) {
	shape := m.instance.Shape()
	if options.Now.IsZero() {
		// The entry is of format 1. The first release counts before it checks the batch, and
		// replicas must decide as it does.
		err = u.limits.CheckBatch(shape, u.batch)
		if next := shapeAfter(shape, u.batch); err == nil && !m.fits(shape, next, u.room) {
			return v, &next, nil
		}
	} else {
		// Only the engine knows what upserts add and what a window removes.
		err = engine.Limits{Updates: u.limits.Updates, IDBytes: u.limits.IDBytes}.CheckBatch(shape, u.batch)
		options.Admit = func(next engine.Shape) error {
			if err := u.limits.CheckGrowth(shape, next); err != nil || m.fits(shape, next, u.room) {
				return err
			}
			needs = &next
			return errOutgrown
		}
	}
	err = cmp.Or(err, u.checkFormat())
	if err == nil {
		v, err = solve(m.instance, u.batch, options)
	}
	return v, needs, err
}

// checkFormat refuses an update that an older node has passed on without knowing it. The older
// replicas refuse it, and all must decide alike.
func (u update) checkFormat() error {
	if u.format >= release.Format3 {
		return nil
	}
	if format, feature := codec.BatchNeeds(u.batch); format >= release.Format3 {
		return wire.Errorf(engine.InvalidRequest, "%s came through a node of an earlier release; upgrade every node first", feature)
	}
	return nil
}

// Quote returns what an UpdateEntry would give, with the present version and its time. It leaves
// the machine as it was, and holds up other entries for as long as the update would, or until the
// context ends.
func (m *Machine) Quote(ctx context.Context, entry []byte, changes bool) Outcome {
	return m.quote(ctx, entry, changes, false)
}

// QuotingSince returns when the Quote in hand began, or the zero time.
func (m *Machine) QuotingSince() time.Time {
	if began := m.quoting.Load(); began != nil {
		return *began
	}
	return time.Time{}
}

// QuotePlan is Quote for a caller who may hold another optimal plan than this replica's. Its Event
// has the whole plan that the batch would leave.
func (m *Machine) QuotePlan(ctx context.Context, entry []byte) Outcome {
	return m.quote(ctx, entry, true, true)
}

func (m *Machine) quote(ctx context.Context, entry []byte, changes, wholePlan bool) (out Outcome) {
	kind, r, err := open(entry)
	var u update
	if err == nil {
		u, err = readUpdate(kind, r)
	}
	if err != nil || kind != kindUpdate {
		return Outcome{Refusal: wire.Errorf(wire.Internal, "the batch of a dry run cannot be read")}
	}
	if m.access.Acquire(ctx, exclusive) != nil {
		return Outcome{Refusal: errBusy}
	}
	defer m.access.Release(exclusive)
	shape, present, err := m.Current()
	if err == nil {
		err = m.chargeForUndo(ctx, shape, u.batch)
	}
	if err != nil {
		return Outcome{Refusal: wire.Refusal(err)}
	}
	// A dry run that panics leaves the engine half changed, as an entry would.
	defer func() {
		if cause := recover(); cause != nil {
			out = m.quarantine(m.index, cause, "in", "a dry run", "stack", string(debug.Stack()))
		}
	}()
	m.quoting.Store(new(time.Now()))
	defer m.quoting.Store(nil)
	v, needs, err := m.try(dryRunFor(m.ctx, ctx), u, engine.Options{Now: inject.Now(), Changes: changes})
	switch {
	case needs != nil:
		return Outcome{Needs: needs}
	case errors.As(err, &out.Refusal):
		return out
	case err != nil:
		return m.halt(err)
	}
	v.result.Version, v.result.Time = present.Version, present.Time
	v.result.Blocked = bounded(v.result.Blocked)
	event := wire.Event{Result: v.result, Changes: v.changes}
	if wholePlan {
		event = wire.Reset(v.result, m.instance.Plan())
		event.Changes = merge(event.Changes, v.changes)
	}
	return Outcome{Result: v.result, Event: &event}
}

// chargeForUndo charges a quote for the costs that the engine copies so as to put them back: under
// engine.Matrix, all those of each point that the batch changes or removes.
func (m *Machine) chargeForUndo(ctx context.Context, shape engine.Shape, b engine.Batch) error {
	if shape.Metric != engine.Matrix {
		return nil
	}
	// Each pair is copied at both its ends, and a listed one with its partner's place.
	perCost, costs := int64(8), 2*int64(shape.Sources)*int64(shape.Targets)
	if shape.Sparse {
		perCost, costs = 16, 2*int64(shape.Pairs)
	}
	// New settings may remove any number of points.
	if !slices.ContainsFunc(b.Updates, func(u engine.Update) bool { return u.Op == engine.Configure }) {
		costs = min(costs, int64(len(b.Updates))*int64(max(shape.Sources, shape.Targets)))
	}
	// The first does nothing if another node has taken the request, and the second if this one has.
	return cmp.Or(claim.Raise(ctx, perCost*costs), claim.Borrow(ctx, fair.Tenant(m.ctx), perCost*costs))
}

// Room is a reservation: the size to which the catalog has allowed an instance to grow. A batch
// that makes neither side larger needs none.
type Room struct {
	Sources, Targets, Dimensions int
	// Points bounds both sides together.
	Points int
	// Pairs bounds the pairs that are listed or adjusted.
	Pairs int
	// Epoch tells this reservation from the instance's earlier ones: see FenceEntry.
	Epoch uint64
}

// shapeAfter is the shape that a batch of format 1 leaves, if it is valid.
func shapeAfter(shape engine.Shape, b engine.Batch) engine.Shape {
	for _, u := range b.Updates {
		count := &shape.Sources
		if u.Side == engine.Target {
			count = &shape.Targets
		}
		switch u.Op {
		case engine.Insert:
			*count++
			shape.Dimensions = cmp.Or(shape.Dimensions, len(u.Position))
		case engine.Delete:
			*count--
		}
	}
	return shape
}

func (m *Machine) fits(now, next engine.Shape, room Room) bool {
	if room.Epoch < m.fence {
		room = Room{}
	}
	return next.Sources <= max(now.Sources, room.Sources) && next.Targets <= max(now.Targets, room.Targets) &&
		next.Dimensions <= max(now.Dimensions, room.Dimensions) && next.Sources+next.Targets <= max(now.Sources+now.Targets, room.Points) &&
		next.Pairs <= max(now.Pairs, room.Pairs)
}

func (m *Machine) raiseFence(r *codec.Reader) (Outcome, error) {
	epoch := r.Uint()
	if err := r.Finish(); err != nil {
		return Outcome{}, err
	}
	if m.instance == nil {
		return Outcome{Refusal: errNoProblem}, nil
	}
	m.fence = max(m.fence, epoch+1)
	return Outcome{Needs: new(m.instance.Shape())}, nil
}
