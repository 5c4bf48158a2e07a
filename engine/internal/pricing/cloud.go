package pricing

import (
	"math/bits"
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/kernel"
	"github.com/otnode/otnode/internal/sched/pace"
)

// cloud holds points in the order of a k-d tree. The tree is implicit: every
// aligned run of a power of two of points is a node, and its halves are its
// children.
type cloud struct {
	points []point
	dims   int
	// panels holds their coordinates again, in the kernels' layout.
	panels []float64
}

type point struct{ coordinates, inSpace graph.Location }

func newCloud(points []point, dims int) *cloud {
	c := &cloud{points, dims, make([]float64, (len(points)+kernel.Panel-1)&^(kernel.Panel-1)*dims)}
	for i := range points {
		lane := c.lane(i)
		for k, x := range points[i].coordinates[:dims] {
			lane[k*kernel.Panel] = x
		}
	}
	return c
}

// lane returns a slice with the coordinates of point i at multiples of kernel.Panel.
func (c *cloud) lane(i int) []float64 {
	return c.panels[i&^(kernel.Panel-1)*c.dims+i&(kernel.Panel-1):]
}

// centroids returns the cloud of the weighted means of each Merged points.
func (c *cloud) centroids(g *graph.Geometry, weights []float64) *cloud {
	means := make([]point, 0, (len(c.points)+Merged-1)/Merged)
	for first := 0; first < len(c.points); first += Merged {
		mean, total := c.points[first].coordinates, weights[first]
		for i := first + 1; i < min(first+Merged, len(c.points)); i++ {
			if total += weights[i]; total > 0 {
				mean = g.Towards(mean, c.points[i].coordinates, weights[i]/total)
			}
		}
		means = append(means, point{mean, g.InSpace(mean)})
	}
	return newCloud(means, c.dims)
}

type located struct {
	at     graph.Location
	vertex graph.Vertex
}

// sortIntoCloud puts vertices in the order of a k-d tree, and returns their cloud.
func sortIntoCloud(g *graph.Geometry, vertices []graph.Vertex, pacer pace.Pacer) *cloud {
	order := make([]located, len(vertices))
	for i, v := range vertices {
		order[i] = located{g.InSpace(g.Coordinates(v)), v}
	}
	split(order, g.Dims, pacer)
	points := make([]point, len(order))
	for i, p := range order {
		vertices[i], points[i] = p.vertex, point{g.Coordinates(p.vertex), p.at}
	}
	return newCloud(points, g.Dims)
}

// split parts points along their widest axis, and then each part in turn.
//
// The first part is the low end for sources, and the high end for targets. Cut
// alike, two like clouds would have coarse points that pair off one to one, and
// that would say little about their potentials.
func split(points []located, dims int, pacer pace.Pacer) {
	for len(points) > Merged {
		if len(points) > 256 {
			pacer.Checkpoint()
		}
		axis, _ := widestAxis(points, dims)
		half := 1 << (bits.Len(uint(len(points)-1)) - 1)
		if points[0].vertex.Side() == graph.Sources {
			partition(points, half, axis)
		} else {
			partition(points, len(points)-half, axis)
			slices.Reverse(points)
		}
		split(points[:half], dims, pacer)
		points = points[half:]
	}
}

// widestAxis returns the axis along which a sample of some points spreads the most,
// and how far.
func widestAxis(points []located, dims int) (axis int, widest float64) {
	for k := range dims {
		lo, hi := points[0].at[k], points[0].at[k]
		for i := 0; i < len(points); i += 1 + len(points)/32 {
			lo, hi = min(lo, points[i].at[k]), max(hi, points[i].at[k])
		}
		if hi-lo > widest {
			axis, widest = k, hi-lo
		}
	}
	return axis, widest
}

// partition moves the n points that are least along an axis to the front. It
// is Hoare's selection, with pivots from a fixed pseudo-random sequence.
func partition(points []located, n, axis int) {
	random := uint64(len(points))
	for lo, hi := 0, len(points)-1; lo < hi; {
		random = random*6364136223846793005 + 1442695040888963407
		pivot := points[lo+int(random>>32*uint64(hi-lo+1)>>32)].at[axis]
		i, j := lo, hi
		for i <= j {
			for points[i].at[axis] < pivot {
				i++
			}
			for points[j].at[axis] > pivot {
				j--
			}
			if i <= j {
				points[i], points[j] = points[j], points[i]
				i, j = i+1, j-1
			}
		}
		switch {
		case n <= j:
			hi = j
		case n > i:
			lo = i
		default:
			return
		}
	}
}

// Located reports whether the points have locations, and so near slots.
func (s *Space) Located() bool { return s.geometry != nil }

// Width returns the typical extent of a run of so many points of a side, which is a
// power of two. The space must be Located, and the side have points.
func (s *Space) Width(side graph.Side, run int) float64 {
	const sampledRuns, sampledPoints = 15, 32
	points := s.sets[side].cloud.points
	runs := max(1, len(points)/run)
	var widths []float64
	var sample []located
	for r := 0; r < runs; r += 1 + runs/sampledRuns {
		sample = sample[:0]
		for i := r * run; i < min((r+1)*run, len(points)); i += 1 + run/sampledPoints {
			sample = append(sample, located{at: points[i].inSpace})
		}
		_, width := widestAxis(sample, s.geometry.Dims)
		widths = append(widths, width)
	}
	slices.Sort(widths)
	return widths[len(widths)/2]
}
