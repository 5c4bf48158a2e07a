// Package screen finds, by geometry, the few pairs whose potentials may exceed
// their cost, so that the certificate check need not price all the others.
//
// In a few dimensions, the targets are held in a k-d tree. Each source descends it,
// and skips a cell when a lower bound on the costs proves every pair with that cell
// innocent. In more, every pair gets a bound from rounded coordinates. The
// bounds allow for rounding, and the caller judges each pair that remains, so the
// verdict is the same as that of judging all pairs.
//
// The package belongs to the check. The solver must not use it, or a fault in one
// could hide behind the other.
package screen

import (
	"slices"

	"github.com/otnode/otnode/engine/internal/parallel"
	"github.com/otnode/otnode/internal/sched/pace"
)

// MaxDimensions is the most coordinates for which a tree is used.
const MaxDimensions = 4

// leafSize is the most points in a cell that is not split.
const leafSize = 16

// Side is a set of points, numbered by row.
type Side struct {
	Count int
	Point func(row int) (position []float64, potential float64)
}

// Check describes the pairs to screen.
type Check struct {
	Geometry         Geometry
	Sources, Targets Side
	// Violates judges one pair. It need not be asked where the cost exceeds Limit,
	// or where u+v-cost, in floating point, is at most Slack, which is not negative.
	// It is called from several goroutines at once.
	Violates     func(source, target int) bool
	Slack, Limit float64
	// TellsApart reports whether a source's verdicts can differ between targets that
	// have the same position and potential.
	TellsApart func(source int) bool
}

// Faulty reports for each source whether it is in a pair that violates.
func (c Check) Faulty() []bool {
	faulty := make([]bool, c.Sources.Count)
	if c.Sources.Count == 0 || c.Targets.Count == 0 {
		return faulty
	}
	if position, _ := c.Sources.Point(0); len(position) > MaxDimensions {
		c.faultyByWords(faulty)
		return faulty
	}
	c.Slack *= 1 - margin
	// Neighbours visit the same cells, so this order keeps those in cache.
	sources := c.embed(c.Sources)
	arrange(sources, func(int, int, int) vector { return vector{} })
	t := newTree(c, sources)
	parallel.Ranges(pace.Free{}, len(sources), 1000, func(lo, hi int) {
		for i := lo; i < hi; i++ {
			faulty[sources[i].row] = t.search(&sources[i], 1, t.points)
		}
	})
	return faulty
}

type point struct {
	at        vector
	potential float64
	row       int
}

func (c Check) embed(s Side) []point {
	points := make([]point, s.Count)
	for row := range points {
		position, potential := s.Point(row)
		points[row] = point{c.Geometry.embed(position), potential, row}
	}
	return points
}

// tree is a k-d tree of the targets. Cell 1 has all the points, and cells 2k and
// 2k+1 have the first and the second half of those of cell k.
type tree struct {
	Check
	points []point
	cells  []cell
}

func newTree(c Check, sources []point) *tree {
	t := &tree{Check: c, points: c.embed(c.Targets), cells: make([]cell, 2<<depth(c.Targets.Count))}
	scratch := make([]point, len(t.points))
	sourcesLo, sourcesHi := extent(sources)
	arrange(t.points, func(k, lo, hi int) (keep vector) {
		points, cell := t.points[lo:hi], &t.cells[k]
		*cell = newCell(c.Geometry, points, scratch[lo:hi])
		position, _ := c.Targets.Point(points[0].row)
		cell.alike = !slices.ContainsFunc(points, func(p point) bool {
			other, _ := c.Targets.Point(p.row)
			return p.potential != points[0].potential || !slices.Equal(other, position)
		})
		if c.Geometry == Lengths && 2*cell.gap(sourcesLo, sourcesHi).blocks() > cell.hi.minus(cell.lo).blocks() {
			return cell.ray()
		}
		return vector{}
	})
	return t
}

// search reports whether the source violates with any of the points of cell k.
func (t *tree) search(source *point, k int, points []point) bool {
	c := &t.cells[k]
	switch {
	case t.innocent(source, c.top, c.gap(source.at, source.at)) || c.excess(t.Geometry, source) <= t.Slack:
		return false
	case c.alike && !t.TellsApart(source.row):
		return t.Violates(source.row, points[0].row)
	case len(points) > leafSize:
		half := len(points) / 2
		return t.search(source, 2*k, points[:half]) || t.search(source, 2*k+1, points[half:])
	}
	for i := range points {
		target := &points[i]
		if !t.innocent(source, target.potential, target.at.minus(source.at)) && t.Violates(source.row, target.row) {
			return true
		}
	}
	return false
}

// innocent reports whether the source is sure not to violate with a target that
// has at most the given potential, and is at least gap away along each axis. The
// potentials need no margin, because rounding never reverses the order of two sums.
func (t *tree) innocent(source *point, potential float64, gap vector) bool {
	floor := t.Geometry.floor(gap)
	return floor > t.Limit || source.potential+potential-floor <= t.Slack
}
