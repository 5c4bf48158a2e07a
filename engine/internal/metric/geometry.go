package metric

import (
	"math"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
)

// Geometry implements graph.Costs.
func (t *Table) Geometry() *graph.Geometry {
	if t.kind.Stored(t.dims) || t.dims == 0 {
		return nil
	}
	g := &graph.Geometry{Formula: t.kind, Dims: t.dims, Limit: t.MaxCost}
	g.Tagged = t.needy > 0
	g.FixedScale = g.Tagged || !math.IsInf(t.MaxCost, 1) || t.Staying[graph.Sources] != nil
	g.Coordinates = func(v graph.Vertex) (at graph.Location) {
		t.coordinates(v, at[:])
		return at
	}
	g.Norm, g.Factor = t.kind.norm()
	if t.kind == Haversine {
		g.Radius = kernel.EarthRadius
	}
	return g
}

// norm returns the norm of which a cost is a multiple. Under Haversine, it is that of the chord.
func (k Kind) norm() (norm graph.Norm, factor float64) {
	switch k {
	case Euclidean, Haversine:
		return graph.Length, 1
	case Manhattan:
		return graph.Blocks, 1
	case Cosine:
		return graph.Squares, 0.5
	}
	return graph.Squares, 1
}

// onSphere returns the coordinates that kernel.GreatCircle takes.
func onSphere(latitude, longitude float64) graph.Location {
	return graph.Location{latitude, math.Remainder(longitude, 360), kernel.Sine(90 - math.Abs(latitude))}
}

// InSpace implements graph.Formula.
func (k Kind) InSpace(point graph.Location) graph.Location {
	if k != Haversine {
		return point
	}
	latitude, longitude, fromAxis := point[0], point[1], kernel.EarthRadius*point[2]
	east := math.Abs(longitude)
	return graph.Location{
		fromAxis * math.Copysign(kernel.Sine(math.Abs(90-east)), 90-east),
		fromAxis * math.Copysign(kernel.Sine(min(east, 180-east)), longitude),
		kernel.EarthRadius * math.Copysign(kernel.Sine(math.Abs(latitude)), latitude),
	}
}

// Towards implements graph.Formula.
func (k Kind) Towards(a, b graph.Location, share float64) graph.Location {
	if k == Haversine {
		b[1] = a[1] + math.Remainder(b[1]-a[1], 360)
	}
	for axis := range a {
		a[axis] += float64((b[axis] - a[axis]) * share)
	}
	if k == Haversine {
		return onSphere(max(min(a[0], 90), -90), a[1])
	}
	return a
}
