package replica

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"runtime"
	"slices"

	"github.com/otnode/otnode/cluster/internal/catalog"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/fsm"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/net/peer"
	"github.com/otnode/otnode/internal/sched/claim"
	"github.com/otnode/otnode/internal/sched/fair"
	"github.com/otnode/otnode/internal/sched/pace"
	"github.com/otnode/otnode/internal/sched/wait"
	"github.com/otnode/otnode/internal/sketch"
)

// View is a part of an instance that can be read.
type View string

// The views.
const (
	Cost        View = "cost"
	Plan        View = "plan"
	Potentials  View = "potentials"
	Problem     View = "problem"
	Sketch      View = "sketch"
	Certificate View = "certificate"
	Drift       View = "drift"
)

// Query is a read.
type Query struct {
	View View
	// Side, unless empty, narrows a Plan to the flows of Point.
	Side  engine.Side
	Point string
	// Stale reads any one replica, this node's if it has one. Otherwise the read
	// is linearizable.
	Stale bool
}

// Memory estimates what a view holds at its peak, if the instance's IDs are short.
func (q Query) Memory(s engine.Shape) int64 {
	// A pair that is listed or adjusted has two IDs besides its cost.
	const bytesPerPoint, bytesPerPair = 1 << 10, 2*claim.BytesPerString + claim.BytesPerNumber
	points := int64(s.Sources + s.Targets)
	numbers := points * int64(s.Dimensions)
	if s.Metric == engine.Matrix && !s.Sparse {
		numbers = int64(s.Sources) * int64(s.Targets)
	}
	switch {
	case q.View == Cost || q.View == Plan && q.Side != "":
		return 0
	case q.View == Problem || q.View == Certificate:
		return points*bytesPerPoint + numbers*claim.BytesPerNumber + int64(s.Pairs)*bytesPerPair
	case q.View == Sketch && s.Metric != engine.Matrix:
		return points*bytesPerPoint + numbers*8 + int64(s.Pairs)*bytesPerPair
	}
	return points * bytesPerPoint
}

// Document is a view at one version.
type Document struct {
	// Instance is the ID behind the name.
	Instance string
	Version  uint64
	JSON     []byte
}

// take copies a view out of the engine. The function that it returns completes the view, and needs
// the engine no more.
func take(ctx context.Context, in *engine.Instance, q Query) (finish func() any, err error) {
	if err := claim.Raise(ctx, q.Memory(in.Shape())); err != nil {
		return nil, err
	}
	var view any
	switch {
	case q.View == Plan && q.Side != "":
		view, err = planOf(ctx, in, q)
	case q.View == Plan:
		view = in.Plan()
	case q.View == Potentials:
		view = wire.PotentialsOf(in)
	case q.View == Problem:
		view = in.Problem()
	case q.View == Certificate:
		view = wire.Certificate{Problem: in.Problem(), Plan: in.Plan(), Potentials: in.Potentials()}
	case q.View == Sketch:
		subject, err := sketch.Take(in, sketch.Pin{Side: q.Side, ID: q.Point})
		return func() any { return subject.Draw() }, err
	default:
		err = fmt.Errorf("it does not know the view %q", q.View)
	}
	return func() any { return view }, err
}

// unsized has a place for each plan of a point that has been made and not yet charged.
var unsized = make(chan struct{}, runtime.GOMAXPROCS(0))

// planOf charges for a point's flows as soon as it has them. Most points have a few, but one may
// have a flow to every point of the other side.
func planOf(ctx context.Context, in *engine.Instance, q Query) (engine.Plan, error) {
	unsized <- struct{}{}
	defer func() { <-unsized }()
	plan, err := in.PlanOf(q.Side, q.Point)
	if err != nil {
		return plan, err
	}
	return plan, claim.Raise(ctx, claim.ForJSON(plan))
}

// Render copies a view out of the engine, and encodes it once the engine is free again, in the
// tenant's share of the cores.
func Render(ctx context.Context, machine *fsm.Machine, tenant string, q Query) (data []byte, shape engine.Shape, result engine.Result, err error) {
	finish := func() any { return result }
	switch q.View {
	case Cost:
		shape, result, err = machine.Current()
	case Drift:
		var verdict wire.Verdict
		verdict, result, err = machine.Verdict(ctx)
		finish = func() any { return verdict }
	default:
		err = machine.Read(ctx, func(in *engine.Instance) (err error) {
			result = in.Result()
			finish, err = take(ctx, in, q)
			return err
		})
	}
	if err != nil {
		return nil, shape, result, err
	}
	if q.View == Cost || q.View == Plan && q.Side != "" {
		tenant = "" // too little to wait a turn for
	}
	err = fair.Do(tenant, func(pace.Pacer) (err error) {
		// The copy shares its IDs with the engine. In JSON they may take far more than was estimated.
		view := finish()
		if err := claim.Raise(ctx, claim.ForJSON(view)); err != nil {
			return err
		}
		if data, err = json.Marshal(view); err != nil {
			return wire.Errorf(wire.Internal, "the %s cannot be written as JSON: %v", q.View, err)
		}
		return nil
	})
	return data, shape, result, err
}

// deriveRequest asks a replica for a view, at Version or later.
type deriveRequest struct {
	ID      string
	Version uint64
	Query   Query
	Pinned
	// Allowance and Wants are as in claim.Forwarded.
	Allowance int64
}

type deriveResponse struct {
	Wants   int64
	Refusal *engine.Error
	Version uint64
	JSON    []byte
}

// Derive makes a Sketch or a Certificate, at the given version or later. Both need a copy
// of the whole instance, so this node's own replica is tried first, to spare the leader.
// The leader comes next, as the only other node that is known to be up.
func (h *Host) Derive(ctx context.Context, in *catalog.Instance, leader peer.ID, version uint64, q Query) (_ Document, err error) {
	order := slices.Clone(in.Replicas)
	for _, first := range []peer.ID{leader, h.Self} {
		if i := slices.Index(order, first); i > 0 {
			order = slices.Insert(slices.Delete(order, i, i+1), 0, first)
		}
	}
	for _, to := range order {
		var resp deriveResponse
		resp, err = h.askToDerive(ctx, to, deriveRequest{ID: in.ID, Version: version, Query: q})
		if err == nil && resp.Refusal != nil {
			return Document{}, resp.Refusal
		} else if err == nil {
			return Document{Instance: in.ID, Version: resp.Version, JSON: resp.JSON}, nil
		}
	}
	if took := h.HeldUpFor(ctx, in, true); took > 0 {
		err = errors.New(Solving(took))
	}
	return Document{}, wire.Errorf(wire.Unavailable, "instance %q is unavailable: %v", in.Name, err)
}

// askToDerive asks one node, and asks it again if the view needs more memory.
func (h *Host) askToDerive(ctx context.Context, to peer.ID, req deriveRequest) (resp deriveResponse, err error) {
	refusal := claim.Ask(ctx, func(allowance int64) int64 {
		req.Allowance = allowance
		resp, err = h.derive(ctx, to, req)
		return resp.Wants
	})
	if refusal != nil {
		return deriveResponse{Refusal: wire.Refusal(refusal)}, nil
	}
	return resp, err
}

func (h *Host) serveDerive(ctx context.Context, req deriveRequest) (deriveResponse, error) {
	var wants int64
	resp, err := h.derivePinned(claim.Forwarded(ctx, h.Catalog.TenantOf(req.ID), req.Allowance, &wants), req)
	if wants > 0 {
		return deriveResponse{Wants: wants}, nil
	}
	return resp, err
}

// derivePinned returns an error where another replica may do better.
func (h *Host) derivePinned(ctx context.Context, req deriveRequest) (resp deriveResponse, _ error) {
	g, err := h.Groups.Group(req.ID)
	switch {
	case req.RulesOut(h.Catalog.MaxFormat):
		return resp, ErrLaterRelease
	case err != nil || req.Query.Stale || req.Pinned != Pinned{} || h.Catalog.IsAligned(req.ID):
		return h.deriveHere(ctx, req)
	case g.Leader() != h.Self:
		return resp, errors.New("it is not the leader")
	}
	err = h.Pin(ctx, g, func(ctx context.Context, from peer.ID, version uint64) (err error) {
		if from == h.Self {
			resp, err = h.deriveHere(ctx, req)
		} else {
			resp, err = h.askToDerive(ctx, from, deriveRequest{ID: req.ID, Version: max(version, req.Version), Query: req.Query, Pinned: PinnedTo(h.Catalog.Format())})
		}
		return err
	})
	return resp, err
}

func (h *Host) deriveHere(ctx context.Context, req deriveRequest) (resp deriveResponse, _ error) {
	machine, err := h.machine(req.ID)
	if err != nil {
		return resp, err
	}
	brief, cancel := context.WithTimeout(ctx, wait.Poll)
	defer cancel()
	machine.Await(brief, req.Version-1)

	if _, current, err := machine.Current(); current.Version < req.Version {
		return resp, cmp.Or(err, errors.New("the replica is behind"))
	}
	data, _, result, err := Render(ctx, machine, h.Catalog.TenantOf(req.ID), req.Query)
	if result.Version == 0 || wire.CodeOf(err) == wire.Internal {
		return resp, err // the replica could not be read, and the query may be sound
	}
	return deriveResponse{Refusal: wire.Refusal(err), Version: result.Version, JSON: data}, nil
}
