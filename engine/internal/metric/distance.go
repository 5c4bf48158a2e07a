package metric

import (
	"math"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
)

// Coordinates no nearer to zero than tinyCoordinate are equal, or differ by
// more than tinyDistance, whose square is still a full-precision float.
const (
	tinyCoordinate = 0x1p-380
	tinyDistance   = 0x1p-450
)

// Place puts v at a position, and leaves its stored costs for Build.
func (t *Table) Place(v graph.Vertex, position []float64) {
	switch t.kind {
	case Cosine:
		position = direction(position)
	case Haversine:
		position = onSphere(position)
	}
	lane := t.lane(v)
	for k, c := range position {
		lane[k*kernel.Panel] = c
		t.tiny = t.tiny || c != 0 && math.Abs(c) < tinyCoordinate
	}
}

// lane returns a slice with the coordinates of v at multiples of kernel.Panel.
func (t *Table) lane(v graph.Vertex) []float64 {
	within := v.Slot() % kernel.Panel
	return t.panels[v.Side()][(v.Slot()-within)*t.dims+within:]
}

func (t *Table) coordinates(v graph.Vertex, into []float64) []float64 {
	lane := t.lane(v)
	for k := range t.dims {
		into[k] = lane[k*kernel.Panel]
	}
	return into[:t.dims]
}

// measure fills dst, a whole number of panels, with the costs from x to the
// slots of a side from first on.
func (t *Table) measure(dst, x []float64, side graph.Side, first int) {
	panels := t.panels[side][first*t.dims:]
	switch t.kind {
	case Manhattan:
		kernel.Blocks(dst, x, panels)
	case Haversine:
		var y [sphereFields]float64
		for i := range dst {
			dst[i] = greatCircle(x, t.coordinates(graph.At(side, first+i), y[:]))
		}
	default:
		kernel.Squares(dst, x, panels)
		t.finish(dst)
	}
	for i := 0; t.tiny && t.kind == Euclidean && i < len(dst); i++ {
		if dst[i] < tinyDistance {
			dst[i] = t.distance(x, graph.At(side, first+i))
		}
	}
	if first == 0 {
		dst[0] = 0
	}
}

// finish turns squared distances into costs.
func (t *Table) finish(squares []float64) {
	switch t.kind {
	case Euclidean:
		kernel.Roots(squares)
	case Cosine:
		// Half the squared distance of unit vectors is one minus their cosine,
		// without the cancellation.
		for i := range squares {
			squares[i] /= 2
		}
	}
}

// distance is measure for one pair, for the kinds that need not be stored.
func (t *Table) distance(x []float64, v graph.Vertex) float64 {
	lane := t.lane(v)
	if t.kind == Manhattan {
		sum := 0.0
		for k, c := range x {
			sum += math.Abs(c - lane[k*kernel.Panel])
		}
		return sum
	}
	sum := squares(x, lane, 1)
	if t.kind == SqEuclidean {
		return sum
	}
	if root := math.Sqrt(sum); root >= tinyDistance {
		return root
	}
	const zoom = 0x1p600
	return math.Sqrt(squares(x, lane, zoom)) / zoom
}

func squares(x, lane []float64, zoom float64) float64 {
	sum := 0.0
	for k, c := range x {
		d := float64((c - lane[k*kernel.Panel]) * zoom)
		sum += float64(d * d)
	}
	return sum
}

// direction returns x, which is not zero, scaled to length 1.
func direction(x []float64) []float64 {
	largest := 0.0
	for _, c := range x {
		largest = max(largest, math.Abs(c))
	}
	unit, sum := make([]float64, len(x)), 0.0
	for k, c := range x {
		unit[k] = c / largest
		sum += float64(unit[k] * unit[k])
	}
	length := math.Sqrt(sum)
	for k := range unit {
		unit[k] /= length
	}
	return unit
}
