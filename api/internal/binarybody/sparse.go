package binarybody

import (
	"cmp"
	"io"
	"slices"
	"strconv"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/frame"
	"github.com/otnode/otnode/internal/format/wire"
)

// The arrays that a body may have besides its matrix.
var (
	pairLists = []string{frame.PairSources, frame.PairTargets, frame.PairCosts}
	rowLists  = []string{frame.RowLengths, frame.RowPartners, frame.RowCosts}
)

// readLists reads the arrays that come next, up to the matrix or the end.
func (r *reader) readLists() error {
	for len(r.unread) > 0 {
		array := r.unread[0]
		r.unread = r.unread[1:]
		if array.Name == frame.Matrix {
			break
		}
		list, err := r.readList(array)
		if err != nil {
			return err
		}
		r.lists[array.Name] = list
	}
	return nil
}

func (r *reader) readList(array frame.Array) ([]float64, error) {
	const atOnce = 1 << 15
	list, raw := []float64{}, make([]byte, min(array.Numbers(), atOnce)*int64(array.Type.Width()))
	for left := array.Numbers(); left > 0; left -= atOnce {
		count := int(min(left, atOnce))
		if _, err := io.ReadFull(r.in, raw[:count*array.Type.Width()]); err != nil {
			return nil, short(err, "its array "+array.Name)
		}
		// The numbers are held here, and again in the pairs or the rows that are made of them.
		if err := r.decoder.Numbers(2 * count); err != nil {
			return nil, err
		}
		if cap(list)-len(list) < count {
			// Doubling copies less than the growth of append does.
			list = slices.Grow(list, count+int(min(left-int64(count), int64(len(list)))))
		}
		list = list[:len(list)+count]
		frame.Decode(list[len(list)-count:], array.Type, raw)
	}
	return list, nil
}

// pairCount returns the number of pairs that the header declares, and whether it has any array of pairs.
func (r *reader) pairCount() (count int, sparse bool) {
	for _, array := range r.Arrays {
		if array.Name != frame.Matrix {
			count, sparse = max(count, int(array.Numbers())), true
		}
	}
	return count, sparse
}

// pairs reads a problem whose costs are pairs.
func (r *reader) pairs(p *engine.Problem, count int) error {
	if err := r.decode(p); err != nil {
		return err
	}
	if p.Costs != nil || p.Pairs != nil || r.Name == frame.Matrix {
		return invalid("the body has arrays of pairs, so leave out the matrix, and costs and pairs in the JSON")
	}
	shape := p.Shape()
	shape.Sparse = true
	shape.Pairs += count
	if err := r.decoder.Limits.CheckGrowth(engine.Shape{}, shape); err != nil {
		return err
	}
	if err := r.beginArrays(); err != nil {
		return err
	}
	if err := r.end(); err != nil {
		return err
	}
	sources, targets, costs := r.lists[frame.PairSources], r.lists[frame.PairTargets], r.lists[frame.PairCosts]
	if len(sources) != len(costs) || len(targets) != len(costs) {
		return wire.Errorf(engine.DimensionMismatch, "the arrays of pairs have %d sources, %d targets and %d costs; give one of each for a pair",
			len(sources), len(targets), len(costs))
	}
	sourceIDs, targetIDs := idsOf(p.Sources), idsOf(p.Targets)
	p.Pairs = make([]engine.Pair, len(costs))
	for k, cost := range costs {
		if !frame.IsPlace(sources[k], len(sourceIDs)) || !frame.IsPlace(targets[k], len(targetIDs)) {
			return invalid("pair %d joins the rows %v and %v, of %d sources and %d targets; count rows from 0", k, sources[k], targets[k], len(sourceIDs), len(targetIDs))
		}
		p.Pairs[k] = engine.Pair{Source: sourceIDs[int(sources[k])], Target: targetIDs[int(targets[k])], Cost: engine.Cost(cost)}
	}
	return nil
}

func idsOf(points []engine.Point) []string {
	ids := make([]string, len(points))
	for row, point := range points {
		ids[row] = cmp.Or(point.ID, strconv.Itoa(row))
	}
	return ids
}
