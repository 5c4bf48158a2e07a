package instances

import (
	"context"

	"github.com/otnode/otnode/cluster/internal/catalog"
	"github.com/otnode/otnode/cluster/internal/replica"
	"github.com/otnode/otnode/engine"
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

// What a read holds at its peak, for each point and for each coordinate or cost: a
// copy, and JSON in a buffer that grows and is then copied.
const (
	bytesPerPoint  = 1 << 10
	bytesPerNumber = 64
)

func pointsAndNumbers(s engine.Shape) (points, numbers int64) {
	// A pair that is listed or adjusted has two IDs besides its cost.
	const numbersPerPair = 4
	points, numbers = int64(s.Sources+s.Targets), numbersPerPair*int64(s.Pairs)
	if s.Metric == engine.Matrix && !s.Sparse {
		return points, numbers + int64(s.Sources)*int64(s.Targets)
	}
	return points, numbers + points*int64(s.Dimensions)
}

func (s *Service) ReadMemory(ctx context.Context, name catalog.Name, q replica.Query) (int64, error) {
	if q.View == replica.Cost || q.View == replica.Plan && q.Side != "" {
		return 0, nil
	}
	ctx, cancel := context.WithTimeout(ctx, wait.Request)
	defer cancel()
	in, err := s.resolve(ctx, name, q.Stale)
	if err != nil {
		return 0, err
	}
	points, numbers := pointsAndNumbers(in.Reservation.Shape)
	switch {
	case q.View == replica.Problem || q.View == replica.Certificate:
		return points*bytesPerPoint + numbers*bytesPerNumber, nil
	case q.View == replica.Sketch && in.Reservation.Shape.Metric != engine.Matrix:
		return points*bytesPerPoint + numbers*8, nil
	}
	return points * bytesPerPoint, nil
}
