package dense

import "math"

// These are the inner loops. On amd64 each has a vector twin, which gives the same answer.

// cheapestPortable returns the first j at which costs[j]-potentials[j] is least. It passes over
// NaN, and returns 0 if nothing is below infinity.
func cheapestPortable(costs, potentials []float64) int {
	potentials = potentials[:len(costs)]
	least, best := math.Inf(1), 0
	for j, cost := range costs {
		if reduced := cost - potentials[j]; reduced < least {
			least, best = reduced, j
		}
	}
	return best
}

// frontier is what a search for a shortest path knows of each column.
type frontier struct {
	potential []float64
	// distance is that of the best path so far, or NaN once the column is settled.
	distance []float64
	// from is the last row on that path.
	from []int64
	// rank decides between equally near columns. No two are the same.
	rank []float64
}

// relaxPortable tries the paths through a row, which is at a distance reached and has the
// potential u. It returns the least rank of the nearest columns that are not settled.
func relaxPortable(f *frontier, costs []float64, row int64, reached, u float64) float64 {
	n := len(costs)
	potential, distance, from, rank := f.potential[:n], f.distance[:n], f.from[:n], f.rank[:n]
	nearest, best := math.Inf(1), math.Inf(1)
	for j, cost := range costs {
		d := distance[j]
		if through := reached + cost - u - potential[j]; through < d {
			d = through
			distance[j], from[j] = d, row
		}
		if d <= nearest && (d < nearest || rank[j] < best) {
			nearest, best = d, rank[j]
		}
	}
	return best
}

// largestPortable returns the greatest absolute value, or NaN if there is one. It passes over
// values that equal except.
func largestPortable(values []float64, except float64) float64 {
	// Without its sign, a float's bits are in the order of its size, and NaN comes last.
	var bits uint64
	for _, x := range values {
		if x != except {
			bits = max(bits, math.Float64bits(x)<<1)
		}
	}
	return math.Float64frombits(bits >> 1)
}
