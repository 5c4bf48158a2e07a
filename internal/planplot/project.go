package planplot

import (
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/otnode/otnode/engine"
)

// spot is a place in the plane, with y upwards.
type spot struct{ x, y float64 }

// view puts a problem's points in the plane.
type view struct {
	// place takes a side, 0 or 1, and a row.
	place func(side, row int) spot
	// toScale is set if both axes have one unit.
	toScale bool
	caption string
}

func viewOf(p engine.Problem) view {
	sides := [2][]engine.Point{p.Sources, p.Targets}
	switch dimensions := p.Shape().Dimensions; {
	case dimensions == 0:
		return view{caption: "Points have no positions: sources are above and targets below, in the order given.",
			place: func(side, row int) spot {
				return spot{(float64(row) + 0.5) / float64(len(sides[side])), -float64(side)}
			}}
	case dimensions == 1:
		return view{caption: "One coordinate, left to right: sources are above and targets below.",
			place: func(side, row int) spot { return spot{sides[side][row].Position[0], -float64(side)} }}
	case p.Metric == engine.Haversine:
		return geographicView(sides)
	case dimensions == 2:
		return view{toScale: true, caption: "The first coordinate runs right and the second up, at one scale.",
			place: func(side, row int) spot { return spot{sides[side][row].Position[0], sides[side][row].Position[1]} }}
	default:
		axes := principalAxes(sample(sides), dimensions)
		return view{toScale: true, caption: fmt.Sprintf("Projected from %d dimensions onto the two of most spread, so lengths are not costs.", dimensions),
			place: func(side, row int) spot {
				return spot{dot(sides[side][row].Position, axes[0]), dot(sides[side][row].Position, axes[1])}
			}}
	}
}

// geographicView centres on the points, so that it is not cut at the 180th meridian.
func geographicView(sides [2][]engine.Point) view {
	const radians = math.Pi / 180
	positions := sample(sides)
	var latitude, east, north float64
	for _, p := range positions {
		latitude += p[0] / float64(len(positions))
		east, north = east+math.Cos(p[1]*radians), north+math.Sin(p[1]*radians)
	}
	middle, squeeze := math.Atan2(north, east)/radians, max(math.Cos(latitude*radians), 0.1)
	return view{toScale: true, caption: "North is up and east is right.", place: func(side, row int) spot {
		p := sides[side][row].Position
		return spot{math.Remainder(p[1]-middle, 360) * squeeze, p[0]}
	}}
}

// sample returns enough positions to find a view by.
func sample(sides [2][]engine.Point) (positions []engine.Position) {
	for _, points := range sides {
		for _, row := range spread(len(points), 500) {
			positions = append(positions, points[row].Position)
		}
	}
	return positions
}

// spread picks at most most of the numbers below n, evenly.
func spread(n, most int) []int {
	picked := make([]int, min(n, most))
	for i := range picked {
		picked[i] = i * n / len(picked)
	}
	return picked
}

// principalAxes finds the two directions of most variance by power iteration. An
// axis along which nothing varies is zero.
func principalAxes(positions []engine.Position, dimensions int) (axes [2][]float64) {
	mean := make([]float64, dimensions)
	for _, p := range positions {
		add(mean, p, 1/float64(len(positions)))
	}
	random := rand.New(rand.NewPCG(1, 1))
	for k := range axes {
		axis := make([]float64, dimensions)
		for i := range axis {
			axis[i] = random.NormFloat64()
		}
		for range 30 {
			next, centre := make([]float64, dimensions), dot(mean, axis)
			for _, p := range positions {
				along := dot(p, axis) - centre
				for i := range next {
					next[i] += along * (p[i] - mean[i])
				}
			}
			if normalize(next); k == 1 {
				add(next, axes[0], -dot(next, axes[0]))
				if dot(next, next) < 1e-24 {
					clear(next) // only rounding is left
				}
				normalize(next)
			}
			axis = next
		}
		axes[k] = axis
	}
	return axes
}

func dot(a, b []float64) (sum float64) {
	for i := range a {
		sum += a[i] * b[i]
	}
	return sum
}

func add(to, v []float64, times float64) {
	for i := range to {
		to[i] += times * v[i]
	}
}

func normalize(v []float64) {
	length := 0.0
	for _, x := range v {
		length = math.Hypot(length, x)
	}
	for i := range v {
		if length > 0 {
			v[i] /= length
		}
	}
}
