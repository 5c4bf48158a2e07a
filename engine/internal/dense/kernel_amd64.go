package dense

import "golang.org/x/sys/cpu"

// lanes is the length of a vector, and so of the shortest slice that the assembly takes.
const lanes = 4

func vectors(n int) bool { return n >= lanes && cpu.X86.HasAVX2 }

func cheapest(costs, potentials []float64) int {
	if vectors(len(costs)) {
		return cheapestAVX2(costs, potentials[:len(costs)])
	}
	return cheapestPortable(costs, potentials)
}

func relax(f *frontier, costs []float64, row int64, reached, u float64) float64 {
	if vectors(len(costs)) {
		return relaxAVX2(f, costs, row, reached, u)
	}
	return relaxPortable(f, costs, row, reached, u)
}

func largest(values []float64, except float64) float64 {
	if vectors(len(values)) {
		return largestAVX2(values, except)
	}
	return largestPortable(values, except)
}

//go:noescape
func cheapestAVX2(costs, potentials []float64) int

//go:noescape
func relaxAVX2(f *frontier, costs []float64, row int64, reached, u float64) float64

//go:noescape
func largestAVX2(values []float64, except float64) float64
