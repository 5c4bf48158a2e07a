package cluster

import (
	"cmp"
	"encoding/binary"
	"math"
	"slices"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/catalog"
	"github.com/otnode/otnode/internal/peer"
	"github.com/otnode/otnode/internal/receipt"
	"github.com/otnode/otnode/internal/wire"
)

// replicas is the number of copies of an instance, where there are that many nodes.
const replicas = 3

// rank orders the members as homes for an instance, by rendezvous hashing
// weighted by memory. Those that are down come last and are not left out: in a
// small cluster such a node gets its replica when it returns. The order is only
// a proposal; the catalog commits the placement.
func rank(name Name, members []catalog.Member, alive map[peer.ID]bool) []peer.ID {
	scores := map[peer.ID]float64{}
	var order []peer.ID
	for _, m := range members {
		hash := receipt.Sum([]byte(name.Tenant), []byte(name.Instance), []byte(m.ID))
		uniform := (float64(binary.LittleEndian.Uint64(hash[:])>>12) + 0.5) / (1 << 52)
		scores[m.ID] = -float64(m.Memory) / math.Log(uniform)
		if !alive[m.ID] {
			scores[m.ID] = -1 / scores[m.ID]
		}
		order = append(order, m.ID)
	}
	slices.SortStableFunc(order, func(a, b peer.ID) int { return cmp.Compare(scores[b], scores[a]) })
	return order
}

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
