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

// embed returns the coordinates that the formulas take for a position.
func (k Kind) embed(position []float64) []float64 {
	switch k {
	case Cosine:
		return direction(position)
	case Haversine:
		fields := onSphere(position[0], position[1])
		return fields[:kernel.SphereFields]
	}
	return position
}

// Distance returns the cost between two positions that are in no table.
func (k Kind) Distance(source, target []float64) float64 {
	target = k.embed(target)
	lane := make([]float64, len(target)*kernel.Panel)
	for axis, c := range target {
		lane[axis*kernel.Panel] = c
	}
	return k.Between(k.embed(source), lane)
}

// Place puts v at a position, and leaves its stored costs for Refresh.
func (t *Table) Place(v graph.Vertex, position []float64) {
	position = t.kind.embed(position)
	if t.positions[v.Side()] != nil {
		t.hold(v, kernel.NewPosition(position))
	} else {
		t.putInPanel(v, position)
	}
}

// Share is Place, but keeps no copy of the coordinates where it can do without.
func (t *Table) Share(v graph.Vertex, p kernel.Position) {
	if t.dims > graph.MaxDims && t.kind != Cosine {
		t.hold(v, p)
		return
	}
	var few graph.Location
	t.Place(v, p.Floats(few[:]))
}

// hold gives v a position, above graph.MaxDims dimensions.
func (t *Table) hold(v graph.Vertex, p kernel.Position) {
	t.positions[v.Side()][v.Slot()] = p
	if t.screen != nil {
		t.screen.Moved(v)
	} else {
		t.putInPanel(v, p.Floats(nil))
	}
}

func (t *Table) putInPanel(v graph.Vertex, position []float64) {
	lane := t.lane(v)
	for k, c := range position {
		lane[k*kernel.Panel] = c
		t.tiny = t.tiny || c != 0 && math.Abs(c) < tinyCoordinate
	}
}

// lane returns a slice with the coordinates of v at multiples of kernel.Panel.
func (t *Table) lane(v graph.Vertex) []float64 {
	within := v.Slot() % kernel.Panel
	return t.panelsFrom(v.Side(), v.Slot()-within)[within:]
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
	for done := 0; done < len(dst); {
		panels := t.panelsFrom(side, first+done)
		count := min(len(dst)-done, len(panels)/t.dims)
		t.kind.Measure(dst[done:][:count], x, panels)
		done += count
	}
	for i := 0; t.tiny && t.kind == Euclidean && i < len(dst); i++ {
		if dst[i] < tinyDistance {
			dst[i] = t.kind.Between(x, t.lane(graph.At(side, first+i)))
		}
	}
	if first == 0 {
		dst[0] = 0
	}
}

// Measure implements graph.Formula.
func (k Kind) Measure(dst, x, panels []float64) {
	switch k {
	case Manhattan:
		kernel.Blocks(dst, x, panels)
	case Haversine:
		kernel.GreatCircles(dst, x, panels)
	default:
		kernel.Squares(dst, x, panels)
		k.finish(dst)
	}
}

// finish turns squared distances into costs.
func (k Kind) finish(squares []float64) {
	switch k {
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

// Between implements graph.Formula.
func (k Kind) Between(x, lane []float64) float64 {
	switch k {
	case Haversine:
		return kernel.GreatCircle(x, []float64{lane[0], lane[kernel.Panel], lane[2*kernel.Panel]})
	case Manhattan:
		sum := 0.0
		for axis, c := range x {
			sum += math.Abs(c - lane[axis*kernel.Panel])
		}
		return sum
	}
	sum := squares(x, lane, kernel.Panel, 1)
	switch k {
	case SqEuclidean:
		return sum
	case Cosine:
		return sum / 2
	}
	if root := math.Sqrt(sum); root >= tinyDistance {
		return root
	}
	return tinyLength(x, lane, kernel.Panel)
}

// tinyLength is the distance of two points that are too near for its square to be a
// float. The coordinates of y lie a stride apart.
func tinyLength(x, y []float64, stride int) float64 {
	const zoom = 0x1p600
	return math.Sqrt(squares(x, y, stride, zoom)) / zoom
}

func squares(x, y []float64, stride int, zoom float64) float64 {
	sum := 0.0
	for k, c := range x {
		d := float64((c - y[k*stride]) * zoom)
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
