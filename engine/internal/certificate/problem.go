// Package certificate checks that a plan and potentials prove each other optimal. It and
// package screen share no arithmetic with the solver, so that a fault in one cannot hide
// behind the other.
//
// Its types mirror those of package engine, which documents them.
package certificate

import "iter"

// The metrics and mass modes that the check tells apart.
const (
	sqEuclidean, euclidean, manhattan, cosine, haversine, matrix = "sqeuclidean", "euclidean", "manhattan", "cosine", "haversine", "matrix"

	normalize, balanced, partial, maximal, penalized = "normalize", "balanced", "partial", "maximal", "penalized"
)

var sideNames = [2]string{"source", "target"}

// Problem is a valid problem, with its defaults filled in.
type Problem struct {
	Metric, Mass string
	// Sides holds the sources, and then the targets.
	Sides [2][]Point
	// Plain gives the cost between two rows, before MaxCost and adjustments, unless there are
	// Pairs. Its formula adds at most Noise to its relative error.
	Plain func(source, target int) float64
	Noise float64
	// Pairs is nil unless the problem is sparse.
	Pairs, Adjustments        iter.Seq2[PairIDs, float64]
	Holds                     []Hold
	MaxCost, Ship, SwitchCost *float64
}

// Point is a source or a target.
type Point struct {
	ID              string
	Position        []float64
	Weight, Penalty float64
	Tags, Requires  []string
}

// PairIDs names a pair.
type PairIDs struct{ Source, Target string }

// Hold is a held pair.
type Hold struct {
	Source, Target    string
	Seconds, LastCost *float64
}

// Plan is what is to be proved.
type Plan struct {
	Cost  *float64
	Flows []Flow
}

// Flow is one of a plan's.
type Flow struct {
	Source, Target string
	Mass, Cost     float64
	Held           bool
}

// Potentials is the proof. Its arrays are by side.
type Potentials struct {
	Values, Remainders [2]map[string]float64
	Cover              *[2][]string
	Discounted         []PairIDs
}

func valueOr(p *float64, absent float64) float64 {
	if p == nil {
		return absent
	}
	return *p
}
