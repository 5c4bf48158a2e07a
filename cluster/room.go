package cluster

import (
	"context"
	"slices"
	"sync"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/catalog"
	"github.com/otnode/otnode/internal/peer"
	"github.com/otnode/otnode/internal/wire"
)

// roomsFor lists what to reserve for a shape, best first: room to grow by an
// eighth, so that few inserts have to write to the catalog, and then none.
// Limit, unless zero, bounds the memory of one instance.
func roomsFor(shape engine.Shape, limit int64) ([]catalog.Room, error) {
	spare := shape
	spare.Sources += shape.Sources/8 + 16
	spare.Targets += shape.Targets/8 + 16
	rooms := slices.DeleteFunc([]catalog.Room{{Shape: spare, Memory: spare.Memory()}, {Shape: shape, Memory: shape.Memory()}},
		func(r catalog.Room) bool { return limit > 0 && r.Memory > limit })
	if len(rooms) == 0 {
		return nil, wire.Errorf(engine.LimitExceeded,
			"%d sources and %d targets need an estimated %d bytes of memory and the limit is %d; use fewer points, or raise --max-memory",
			shape.Sources, shape.Targets, shape.Memory(), limit)
	}
	return rooms, nil
}

// grow gives an instance room for a larger shape. If another request has changed
// the room meanwhile, it only brings the local catalog up to date.
func (n *Node) grow(ctx context.Context, in *catalog.Instance, needs engine.Shape) error {
	room := in.Room.Shape
	needs.Sources, needs.Targets = max(needs.Sources, room.Sources), max(needs.Targets, room.Targets)
	needs.Dimensions = max(needs.Dimensions, room.Dimensions)
	rooms, err := roomsFor(needs, n.config.Limits.Memory)
	if err != nil {
		return err
	}
	// If none is within the budgets, the catalog words the refusal.
	if within := slices.DeleteFunc(slices.Clone(rooms), func(r catalog.Room) bool { return !n.withinBudgets(in, r) }); len(within) > 0 {
		at := slices.IndexFunc(within, func(r catalog.Room) bool { return n.makeRoom(ctx, in, r) })
		if at < 0 {
			return wire.Errorf(wire.Overloaded, "instance %q cannot grow while instances in use fill a node's memory budget; try again", in.Name)
		}
		rooms = within[at:]
	}
	reply, err := n.command(ctx, catalog.Command{Grow: &catalog.Grow{ID: in.ID, From: in.Room, Rooms: rooms}})
	if reply.Refusal != nil {
		return reply.Refusal
	}
	return notApplied(err)
}

func (n *Node) withinBudgets(in *catalog.Instance, room catalog.Room) bool {
	return !slices.ContainsFunc(in.Holders(), func(id peer.ID) bool {
		m := n.catalog.Member(id.Name())
		return m.ID == id && m.Memory < room.Memory
	})
}

const roomMethod = peer.Method[roomRequest, bool]("cluster.room")

type roomRequest struct {
	ID     string
	Memory int64
}

// makeRoom has an instance's nodes charge it for a larger room, and reports whether
// all that answered could. The others charge it when it wakes there.
func (n *Node) makeRoom(ctx context.Context, in *catalog.Instance, room catalog.Room) bool {
	ctx, cancel := context.WithTimeout(ctx, leaderWait)
	defer cancel()
	holders := in.Holders()
	full := make([]bool, len(holders))
	var calls sync.WaitGroup
	for i, id := range holders {
		calls.Go(func() {
			made, err := call(ctx, n, id, roomMethod, n.serveRoom, roomRequest{in.ID, room.Memory})
			full[i] = err == nil && !made
		})
	}
	calls.Wait()
	return !slices.Contains(full, true)
}

func (n *Node) serveRoom(ctx context.Context, req roomRequest) (bool, error) {
	return n.groups.Reserve(ctx, req.ID, req.Memory) == nil, nil
}
