package core

import (
	"math"
	"math/big"
	"slices"
	"sort"

	"github.com/otnode/otnode/engine/internal/graph"
)

// potentials returns true potentials, by vertex, for the sorted matching. They
// are found outwards from the middle of the mass, so that a far outlier costs
// the other points none of their digits.
func (l *line) potentials(c *Core) []float64 {
	var flows []graph.Pair
	l.fileAll(func(v, other graph.Vertex, flow *big.Int) {
		if flow != nil {
			flows = append(flows, graph.Join(v, other))
		}
	})
	half := new(big.Int).Rsh(c.scale.Shipped, 1)
	halfway := l.orders[graph.Sources][l.firstPast(graph.Sources, half)].vertex
	middle := slices.IndexFunc(flows, func(f graph.Pair) bool { return f.Source == halfway })

	sums := make([]compensated, graph.Span(c.costs))
	// tight returns the potential for v that makes its pair with w cost nothing more.
	tight := func(v, w graph.Vertex) compensated {
		return compensated{-sums[w].sum, -sums[w].lost}.plus(c.costs.Cost(graph.Join(v, w)))
	}
	follow := func(last, f graph.Pair) {
		switch {
		case f.Target == last.Target:
			sums[f.Source] = tight(f.Source, f.Target)
			return
		case f.Source != last.Source:
			// The two flows share no point. Only the two pairs across them limit
			// the new potentials, which stay as even as those allow.
			half := compensated{sum: c.costs.Cost(f) / 2}
			sums[f.Source] = tight(f.Source, last.Target)
			if sums[f.Source].sum > half.sum {
				sums[f.Source] = half
			}
			if limit := tight(f.Target, last.Source); limit.sum < tight(f.Target, f.Source).sum {
				sums[f.Target] = limit
				sums[f.Source] = tight(f.Source, f.Target)
				return
			}
		}
		sums[f.Target] = tight(f.Target, f.Source)
	}
	sums[flows[middle].Source] = tight(flows[middle].Source, flows[middle].Target)
	for i := middle + 1; i < len(flows); i++ {
		follow(flows[i-1], flows[i])
	}
	for i := middle - 1; i >= 0; i-- {
		follow(flows[i+1], flows[i])
	}

	potentials := make([]float64, len(sums))
	for _, v := range c.vertices()[2:] {
		potentials[v] = sums[v].value()
		if l.masses[v].Sign() > 0 {
			continue
		}
		// A point with no weight is limited by the flows on either side of it. At
		// no more than zero, it limits no other such point.
		next := sort.Search(len(flows), func(i int) bool { return l.at[flows[i].On(v.Side())] >= l.at[v] })
		for _, f := range flows[max(next-1, 0):min(next+1, len(flows))] {
			// Other points may limit it just as much, and have costs that are rounded far less.
			w := f.On(v.Side().Other())
			rounding := float64(0x1p-50 * (c.costs.Cost(graph.Join(v, w)) + math.Abs(sums[w].sum)))
			potentials[v] = min(potentials[v], tight(v, w).value()-rounding)
		}
	}
	return potentials
}
