package replica

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/otnode/otnode/cluster/internal/catalog"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/fsm"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/net/peer"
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

// Document is a view at one version.
type Document struct {
	// Instance is the ID behind the name.
	Instance string
	Version  uint64
	JSON     []byte
}

// take copies a view out of the engine. The function that it returns completes the view, and needs
// the engine no more.
func take(in *engine.Instance, q Query) (finish func() any, err error) {
	var view any
	switch {
	case q.View == Plan && q.Side != "":
		view, err = in.PlanOf(q.Side, q.Point)
	case q.View == Plan:
		view = in.Plan()
	case q.View == Potentials:
		view = in.Potentials()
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

// Render copies a view out of the engine, and encodes it once the engine is free again, in the
// tenant's share of the cores.
func Render(ctx context.Context, machine *fsm.Machine, tenant string, q Query) (data []byte, shape engine.Shape, result engine.Result, err error) {
	finish := func() any { return result }
	if q.View == Cost {
		shape, result, err = machine.Current()
	} else if q.View == Drift {
		var verdict wire.Verdict
		verdict, result, err = machine.Verdict(ctx)
		finish = func() any { return verdict }
	} else {
		err = machine.Read(ctx, func(in *engine.Instance) (err error) {
			result = in.Result()
			finish, err = take(in, q)
			return err
		})
	}
	if err != nil {
		return nil, shape, result, err
	}
	if q.View == Cost || q.View == Plan && q.Side != "" {
		tenant = "" // too little to wait a turn for
	}
	if err = fair.Do(tenant, func(pace.Pacer) (err error) {
		data, err = json.Marshal(finish())
		return err
	}); err != nil {
		err = wire.Errorf(wire.Internal, "the %s cannot be written as JSON: %v", q.View, err)
	}
	return data, shape, result, err
}

// deriveRequest asks a replica for a view, at Version or later.
type deriveRequest struct {
	ID      string
	Version uint64
	Query   Query
	Pinned
}

type deriveResponse struct {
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
		resp, err = h.derive(ctx, to, deriveRequest{ID: in.ID, Version: version, Query: q})
		if err == nil && resp.Refusal != nil {
			return Document{}, resp.Refusal
		} else if err == nil {
			return Document{Instance: in.ID, Version: resp.Version, JSON: resp.JSON}, nil
		}
	}
	return Document{}, wire.Errorf(wire.Unavailable, "instance %q is unavailable: %v", in.Name, err)
}

// serveDerive returns an error where another replica may do better.
func (h *Host) serveDerive(ctx context.Context, req deriveRequest) (resp deriveResponse, _ error) {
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
			resp, err = h.derive(ctx, from, deriveRequest{req.ID, max(version, req.Version), req.Query, PinnedTo(h.Catalog.Format())})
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
	return deriveResponse{wire.Refusal(err), result.Version, data}, nil
}
