package instances

import (
	"context"

	"github.com/otnode/otnode/cluster/internal/catalog"
	"github.com/otnode/otnode/cluster/internal/replica"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/sched/wait"
)

// CreateLimits is cluster.Node.Limits, for a node with that memory budget.
func (s *Service) CreateLimits(budget int64) engine.Limits {
	limits, largest := s.Limits, budget
	for _, m := range s.Catalog.Members() {
		largest = max(largest, m.Memory)
	}
	// Until its catalog is current, the node may not know of the largest.
	if s.Router.Synced() && (limits.Memory == 0 || largest < limits.Memory) {
		limits.Memory = largest
	}
	return limits
}

// budgetPerInstance is the least memory budget that a node needs for each instance of its cluster.
// Awake or asleep, an instance takes a few kibibytes outside the budget, in the catalog and its
// snapshots. This keeps them to a small share of the node.
const budgetPerInstance = 32 << 10

// checkCatalogRoom refuses a new name once the catalog is as large as the smallest node can hold.
func (s *Service) checkCatalogRoom(name catalog.Name) error {
	count := s.Catalog.ReadyCount()
	if count < s.FreeInstances {
		return nil
	}
	if in, _ := s.Catalog.Lookup(name.Tenant, name.Instance); in != nil {
		return nil // it may be the retry of a create
	}
	for _, m := range s.Catalog.Members() {
		if m.Active() && int64(count) >= m.Memory/budgetPerInstance {
			return wire.Errorf(engine.LimitExceeded,
				"the cluster has as many instances as its smallest node can list; delete some, or raise --memory-budget, which allows one for each 32 KiB")
		}
	}
	return nil
}

func (s *Service) UpdateLimits(name catalog.Name) engine.Limits {
	limits := s.Limits
	if in, _ := s.Catalog.Lookup(name.Tenant, name.Instance); in != nil {
		reserved := in.Reservation.Shape
		if limits.Points > 0 {
			limits.Points = max(limits.Points, reserved.Sources, reserved.Targets)
		}
		if limits.Dimensions > 0 {
			limits.Dimensions = max(limits.Dimensions, reserved.Dimensions)
		}
	}
	return limits
}

// roughlyEnough is the memory up to which a read is charged by its instance's reservation, which
// takes no call to a replica, and not by its shape.
const roughlyEnough = 4 << 20

func (s *Service) ReadMemory(ctx context.Context, name catalog.Name, q replica.Query) (int64, error) {
	if q.View == replica.Cost || q.View == replica.Plan && q.Side != "" {
		return 0, nil
	}
	brief, cancel := context.WithTimeout(ctx, wait.Request)
	defer cancel()
	in, err := s.resolve(brief, name, q.Stale)
	if err != nil {
		return 0, err
	}
	if most := q.Memory(in.Reservation.Shape); most <= roughlyEnough {
		return most, nil
	}
	_, current, err := s.read(ctx, name, replica.Query{View: replica.Cost, Stale: q.Stale})
	return q.Memory(current.Shape), err
}
