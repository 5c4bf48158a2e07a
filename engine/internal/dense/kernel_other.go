//go:build !amd64

package dense

func cheapest(costs, potentials []float64) int { return cheapestPortable(costs, potentials) }

func relax(f *frontier, costs []float64, row int64, reached, u float64) float64 {
	return relaxPortable(f, costs, row, reached, u)
}

func largest(values []float64, except float64) float64 { return largestPortable(values, except) }
