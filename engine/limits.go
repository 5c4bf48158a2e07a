package engine

import (
	"cmp"
	"math"

	"github.com/otnode/otnode/engine/internal/core"
	"github.com/otnode/otnode/engine/internal/metric"
	"github.com/otnode/otnode/engine/solist"
)

// Limits bounds the input that a caller accepts. A zero field sets no limit.
// New and Apply enforce none: check first, with CheckProblem and CheckBatch.
type Limits struct {
	// Points bounds each side, and Updates each batch.
	Points, Dimensions, Updates, IDBytes int
	// Memory bounds Shape.Memory.
	Memory int64
}

// DefaultLimits returns the limits of the otnode service, less its memory
// budget.
func DefaultLimits() Limits {
	return Limits{Points: 1_000_000, Dimensions: 8192, Updates: 1_000_000, IDBytes: 256}
}

// CheckProblem returns an *Error with code LimitExceeded if p is too large.
func (l Limits) CheckProblem(p Problem) error {
	if err := l.checkGrowth(Shape{}, p.Shape()); err != nil {
		return err
	}
	if points := len(p.Sources) + len(p.Targets); len(p.Holds) > points {
		return refuse(LimitExceeded, "%d holds are more than the %d points; leave out those that ship nothing", len(p.Holds), points)
	}
	for i, name := range p.Columns {
		if exceeds(len(name), l.IDBytes) {
			return refuse(LimitExceeded, "columns[%d] has %d bytes and the limit is %d; shorten it", i, len(name), l.IDBytes)
		}
	}
	for side, points := range p.sides() {
		for row, point := range points {
			if err := l.checkID(point.ID); err != nil {
				return err.at("%ss[%d]", sideNames[side], row)
			}
		}
	}
	return nil
}

// CheckBatch returns an *Error with code LimitExceeded if b is too large, or
// would grow an instance of the given shape past a limit. An instance that is
// already past one can still be changed and shrunk.
//
// It cannot know what an Upsert, IfExists or Retain will do. CheckGrowth, as
// Options.Admit, can.
func (l Limits) CheckBatch(now Shape, b Batch) error {
	if exceeds(len(b.Updates), l.Updates) {
		return refuse(LimitExceeded, "the batch has %d updates and the limit is %d; split it", len(b.Updates), l.Updates)
	}
	next := now
	for i, u := range b.Updates {
		count := &next.Sources
		if u.Side == Target {
			count = &next.Targets
		}
		if u.Op == Delete {
			*count--
		}
		if u.Op != Insert && u.Op != Upsert {
			continue
		}
		if err := l.checkID(u.ID); err != nil {
			return err.inUpdate(i)
		}
		if u.Op == Insert {
			*count++
		}
		next.Dimensions = cmp.Or(next.Dimensions, len(u.Position))
	}
	return l.CheckGrowth(now, next)
}

// CheckGrowth returns an *Error with code LimitExceeded if going from one shape to
// the next grows an instance past a limit.
func (l Limits) CheckGrowth(now, next Shape) error {
	if err := l.checkGrowth(now, next); err != nil {
		return err
	}
	return nil
}

func exceeds[T int | int64](value, limit T) bool { return limit > 0 && value > limit }

func (l Limits) checkID(id string) *Error {
	if exceeds(len(id), l.IDBytes) {
		return refuse(LimitExceeded, "the ID has %d bytes and the limit is %d; shorten it", len(id), l.IDBytes)
	}
	return nil
}

func (l Limits) checkGrowth(now, next Shape) *Error {
	for _, size := range []struct {
		name             string
		now, next, limit int
	}{
		{"sources", now.Sources, next.Sources, l.Points},
		{"targets", now.Targets, next.Targets, l.Points},
		{"dimensions", now.Dimensions, next.Dimensions, l.Dimensions},
	} {
		if size.next > size.now && exceeds(size.next, size.limit) {
			return refuse(LimitExceeded, "%d %s are over the limit of %d; use fewer, or raise the limit", size.next, size.name, size.limit)
		}
	}
	if need := next.Memory(); exceeds(need, l.Memory) && (now == Shape{} || need > now.Memory()) {
		const mebibyte = 1 << 20
		return refuse(LimitExceeded, "%d sources and %d targets need an estimated %.1f MiB of memory and the budget is %.1f MiB; use fewer points, or raise the budget",
			next.Sources, next.Targets, float64(need)/mebibyte, float64(l.Memory)/mebibyte)
	}
	return nil
}

// Memory estimates the bytes that an instance of this shape holds, with room for
// a solve. After inserts and deletes, a side may keep room for up to two fifths
// more points. A coordinate counts 8 bytes, though float32 and bytes are kept in less.
func (s Shape) Memory() int64 {
	// A point has an ID, a weight, a mass, an arc and a place in the tour. While it is
	// solved, it also has some arcs on the shortlist, and at other times some near pairs.
	// A listed pair is held at both its ends. There may be a hold for each point, and timers for both.
	const perPoint, perPointSolving, perPair, perHold = 520, 680, 40, 600
	s.Sources, s.Targets = max(s.Sources, 0), max(s.Targets, 0)
	points := s.Sources + s.Targets
	kind := s.kind()
	own := float64(perPair*float64(max(s.Pairs, 0))) + float64(float64(points)*float64(perPoint+perPointSolving+8*s.Dimensions))
	if s.Mass == Partial || s.Mass.optional() {
		own += float64(perHold * float64(points))
	}
	bytes := own + metric.Memory(kind, s.Dimensions, s.Sources, s.Targets)
	if kind.Stored(s.Dimensions) {
		bytes += solist.Memory(points)
	}
	if kind.Stored(s.Dimensions) && kind != metric.Matrix {
		screened := own + metric.ScreenedMemory(kind, s.Dimensions, points)
		if kind == metric.SqEuclidean && s.Dimensions >= core.ListedDims {
			screened += solist.Memory(min(points, core.ListedPoints))
		}
		// A reservation must cover every smaller shape, which may store its costs. So the estimate
		// keeps room for the most that can be stored, until the screen needs more.
		const listAndSpare = 1.25
		most := metric.MostStored(s.Dimensions)
		bytes = max(screened, min(bytes, min(own, 2*most)+float64(listAndSpare*most)))
	}
	return int64(min(bytes, math.MaxInt64/2))
}
