package sketch

import (
	"math"
	"math/rand/v2"

	"github.com/otnode/otnode/engine"
)

// The layouts.
const (
	// plane has the two coordinates as they are.
	plane = "plane"
	// worldMap has longitude for x and latitude for y.
	worldMap = "map"
	// projection has the two directions in which the points spread the most.
	projection = "projection"
	// rows has the sources at y = 1 and the targets at y = 0, each at its one
	// coordinate if it has one.
	rows = "rows"
)

const (
	// fitPoints bounds the points from which the directions are found.
	fitPoints = 256
	// fitRounds is fixed, and so is the starting guess. That makes the directions
	// a continuous function of the points: the picture neither flips nor spins
	// between versions, even where no direction stands out.
	fitRounds = 8
)

// place sets X and Y of the given vertices, and names the layout.
func (g *graph) place(shape engine.Shape, vertices []int) string {
	each := func(at func(v *vertex) (x, y float64)) {
		for _, i := range vertices {
			v := &g.vertices[i]
			v.X, v.Y = at(v)
		}
	}
	row := map[engine.Side]float64{engine.Source: 1}
	switch {
	case shape.Metric == engine.Haversine:
		each(func(v *vertex) (x, y float64) { return v.position[1], v.position[0] })
		return worldMap
	case shape.Metric == engine.Matrix:
		each(func(v *vertex) (x, y float64) { return g.column(v), row[v.Side] })
		return rows
	case shape.Dimensions == 1:
		each(func(v *vertex) (x, y float64) { return v.position[0], row[v.Side] })
		return rows
	case shape.Dimensions > 2 && len(vertices) > 0:
		mean, axes := g.principalAxes()
		each(func(v *vertex) (x, y float64) {
			return dot(v.position, axes[0]) - dot(mean, axes[0]), dot(v.position, axes[1]) - dot(mean, axes[1])
		})
		return projection
	case shape.Dimensions > 2:
		return projection
	}
	each(func(v *vertex) (x, y float64) { return v.position[0], v.position[1] })
	return plane
}

// column places a point that has no position, between 0 and 1. Sources are
// spaced evenly, and a target sits under the mean of those that supply it.
func (g *graph) column(v *vertex) float64 {
	if v.Side == engine.Source {
		return (float64(v.index) + 0.5) / float64(g.sources)
	}
	if v.Shipped == 0 {
		return float64(v.rank) / math.MaxUint64
	}
	x := 0.0
	for _, k := range v.lines {
		x += g.lines[k].Mass / v.Shipped * (float64(g.lines[k].Source) + 0.5)
	}
	return x / float64(g.sources)
}

// principalAxes estimates the first two principal components, by subspace
// iteration on a sample.
func (g *graph) principalAxes() (mean []float64, axes [2][]float64) {
	order := g.byRank()
	order = order[:min(len(order), fitPoints)]
	dims := len(g.vertices[0].position)
	mean = make([]float64, dims)
	for _, i := range order {
		addScaled(mean, 1/float64(len(order)), g.vertices[i].position)
	}
	centred, spread := make([][]float64, len(order)), 0.0
	for n, i := range order {
		centred[n] = append(centred[n], g.vertices[i].position...)
		addScaled(centred[n], -1, mean)
		for _, c := range centred[n] {
			spread = max(spread, math.Abs(c))
		}
	}
	// Fourth powers follow, which must neither overflow nor vanish.
	for _, p := range centred {
		for k := 0; spread > 0 && k < dims; k++ {
			p[k] /= spread
		}
	}

	random := rand.New(rand.NewPCG(1, 2))
	for a := range axes {
		for range dims {
			axes[a] = append(axes[a], random.Float64()-0.5)
		}
	}
	orthonormalize(axes)
	for range fitRounds {
		for a, axis := range axes {
			next := make([]float64, dims)
			// A trace of the old axis stands in where the points span less than a plane.
			addScaled(next, 1e-6, axis)
			for _, p := range centred {
				addScaled(next, dot(p, axis), p)
			}
			axes[a] = next
		}
		orthonormalize(axes)
	}
	return mean, axes
}

func orthonormalize(axes [2][]float64) {
	for a, axis := range axes {
		if a > 0 {
			addScaled(axis, -dot(axis, axes[0]), axes[0])
		}
		length := math.Sqrt(dot(axis, axis))
		for k := 0; length > 0 && k < len(axis); k++ {
			axis[k] /= length
		}
	}
}

func dot(x, y []float64) (sum float64) {
	for k := range x {
		sum += x[k] * y[k]
	}
	return sum
}

func addScaled(to []float64, scale float64, x []float64) {
	for k := range to {
		to[k] += scale * x[k]
	}
}
