package shuffle

import (
	"cmp"
	"slices"

	"github.com/otnode/otnode/engine/internal/metric"
)

// The columns of a table are in unlike units, so a few of them often make nearly all of the
// cost. Those few are solved much faster alone, since they have a geometry, and their
// potentials are then a close guess at the true ones.
const (
	outlineDims = 3
	// outlineShare is the least share of the variance that an outline must have.
	outlineShare = 0.95
)

// newOutline returns a shuffler of the few coordinates that vary most, which deals as s does.
// It returns nil if those would be a poor guide, or if s needs none.
func (s *Shuffler) newOutline() *Shuffler {
	if !s.Kind.Stored(s.dims) || s.Kind != metric.SqEuclidean {
		return nil
	}
	variances := s.variances()
	axes := make([]int, s.dims)
	for axis := range axes {
		axes[axis] = axis
	}
	slices.SortStableFunc(axes, func(a, b int) int { return cmp.Compare(variances[b], variances[a]) })
	kept, all := 0.0, 0.0
	for rank, axis := range axes {
		all += variances[axis]
		if rank < outlineDims {
			kept += variances[axis]
		}
	}
	if kept <= outlineShare*all {
		return nil
	}
	narrow := s.Problem
	narrow.Positions = make([][]float64, len(s.Positions))
	for i, position := range s.Positions {
		for _, axis := range axes[:outlineDims] {
			narrow.Positions[i] = append(narrow.Positions[i], position[axis])
		}
	}
	return New(narrow)
}

// variances returns that of each coordinate, over the pooled points.
func (s *Shuffler) variances() []float64 {
	count := float64(len(s.Positions))
	means, variances := make([]float64, s.dims), make([]float64, s.dims)
	for _, position := range s.Positions {
		for axis, x := range position {
			means[axis] += x / count
		}
	}
	for _, position := range s.Positions {
		for axis, x := range position {
			variances[axis] += float64((x-means[axis])*(x-means[axis])) / count
		}
	}
	return variances
}
