package replica

import (
	"context"
	"sync/atomic"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/fsm"
	"github.com/otnode/otnode/internal/format/wire"
)

// A replica is charged for its reservation, which the catalog grants before the instance grows, and
// for its records: idempotency keys, results and changes. Those are counted as they come.

const (
	// recordsUnit is the step in which records are charged. A quiet instance pays nothing for them.
	recordsUnit = 128 << 10
	// freeRecords is the memory up to which records may grow whatever the budget has left. It has
	// room for some 50,000 keys.
	freeRecords = 4 << 20
)

// trackRecords returns the counter of a machine's records, which lasts until the context ends.
func (h *Host) trackRecords(ctx context.Context, id string) *atomic.Int64 {
	bytes := new(atomic.Int64)
	h.records.Store(id, bytes)
	context.AfterFunc(ctx, func() { h.records.CompareAndDelete(id, bytes) })
	return bytes
}

func (h *Host) recordsOf(id string) int64 {
	if bytes, ok := h.records.Load(id); ok {
		return bytes.(*atomic.Int64).Load() / recordsUnit * recordsUnit
	}
	return 0
}

// Memory returns what a replica is charged while it is awake.
func (h *Host) Memory(id string) int64 { return h.withRecords(id, h.Catalog.Memory(id)) }

// withRecords adds a replica's records to its reserved memory. They never take that over the
// budget, or the replica could not wake to let them expire.
func (h *Host) withRecords(id string, reserved int64) int64 {
	if h.Budget == 0 {
		return reserved + h.recordsOf(id)
	}
	return max(reserved, min(reserved+h.recordsOf(id), h.Budget))
}

// AdmitWrite refuses a write to an instance that this node leads, if its key would add to many
// others that the node has no memory for. Keys cannot be dropped early, so writers must slow down.
func (h *Host) AdmitWrite(ctx context.Context, id string, machine *fsm.Machine) *engine.Error {
	records := h.recordsOf(id)
	if records < freeRecords || !machine.KeysGrow() || h.Groups.Reserve(ctx, id, h.Catalog.Memory(id)+records+recordsUnit) == nil {
		return nil
	}
	return wire.Errorf(wire.Overloaded,
		"the idempotency keys of the instance's last two minutes fill the node's memory budget; send fewer and larger batches, or raise --memory-budget")
}

// Borrow takes the memory to load an instance that is no replica, or else all that the node has.
func (h *Host) Borrow(ctx context.Context, memory int64) (giveBack func(), _ error) {
	if h.Budget > 0 {
		memory = min(memory, h.Budget)
	}
	giveBack, err := h.Groups.Borrow(ctx, memory)
	if err != nil {
		return nil, wire.Errorf(wire.Overloaded, "node %s cannot load it to check it: %v", h.Self.Name(), err)
	}
	return giveBack, nil
}
