package frame

import (
	"math"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
)

// The names of the arrays that hold a problem's pairs, and a batch's rows of costs.
const (
	PairSources = "pair_sources"
	PairTargets = "pair_targets"
	PairCosts   = "pair_costs"
	RowLengths  = "row_lengths"
	RowPartners = "row_partners"
	RowCosts    = "row_costs"
)

// IsPlace reports whether a number from an array is a place in a list of the given length.
func IsPlace(x float64, length int) bool { return x >= 0 && x < float64(length) && x == math.Trunc(x) }

// FillRows gives each update that has an empty row the next row of costs from a frame's arrays,
// unless there are none. Without RowPartners, the rows list no partners. They share no memory
// with the arrays.
func FillRows(b engine.Batch, arrays map[string][]float64) error {
	lengths, given := arrays[RowLengths]
	places, listed := arrays[RowPartners]
	numbers := arrays[RowCosts]
	misfit := wire.Errorf(engine.DimensionMismatch,
		`give %s a length for each update with "row": {}, and %s and any %s as many numbers as those add up to`, RowLengths, RowCosts, RowPartners)
	if listed && len(places) != len(numbers) {
		return misfit
	}
	partners, costs := make([]int32, len(places)), make([]engine.Cost, len(numbers))
	for k, place := range places {
		if !IsPlace(place, len(b.Partners)) {
			return invalid("%s[%d] is %v, and the batch has %d partners; give a place among those, from 0", RowPartners, k, place, len(b.Partners))
		}
		partners[k] = int32(place)
	}
	for k, number := range numbers {
		costs[k] = engine.Cost(number)
	}
	for i := range b.Updates {
		row := b.Updates[i].Row
		if !given || row == nil || len(row.Partners)+len(row.Costs) > 0 {
			continue
		}
		if len(lengths) == 0 || !IsPlace(lengths[0], len(costs)+1) {
			return misfit
		}
		n := int(lengths[0])
		row.Costs = costs[:n:n]
		lengths, costs = lengths[1:], costs[n:]
		if listed {
			row.Partners = partners[:n:n]
			partners = partners[n:]
		}
	}
	if len(lengths)+len(costs) > 0 {
		return misfit
	}
	return nil
}
