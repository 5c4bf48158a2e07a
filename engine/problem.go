package engine

import "math"

// Metric names the cost of moving one unit of mass from a source to a target.
type Metric string

// The metrics. The zero value means SqEuclidean.
const (
	SqEuclidean Metric = "sqeuclidean"
	Euclidean   Metric = "euclidean"
	Manhattan   Metric = "manhattan"
	// Cosine is one minus the cosine of the angle between two positions.
	Cosine Metric = "cosine"
	// Haversine takes latitude and longitude in degrees and gives kilometres.
	Haversine Metric = "haversine"
	// Matrix takes its costs from Problem.Costs; points have no position.
	Matrix Metric = "matrix"
)

// MassMode says how weights become the mass that is shipped.
type MassMode string

// The mass modes. The zero value means Normalize.
const (
	// Normalize scales each side to a total of 1.
	Normalize MassMode = "normalize"
	// Balanced takes weights as given. The totals must agree to a relative
	// 1e-6, and the targets are scaled to the sources' total.
	Balanced MassMode = "balanced"
	// Partial ships the smaller total, or Problem.Ship if that is less, and leaves
	// the rest unmatched.
	Partial MassMode = "partial"
	// Maximal ships as much as the allowed pairs permit, as cheaply as possible.
	Maximal MassMode = "maximal"
	// Penalized lets any mass stay behind, at its point's penalty for each unit.
	Penalized MassMode = "penalized"
)

// Side is one of the two point sets.
type Side string

// The sides.
const (
	Source Side = "source"
	Target Side = "target"
)

// Position holds a point's coordinates.
type Position []float64

// Cost is the cost of one pair under the Matrix metric. Positive infinity,
// which is null in JSON, forbids the pair.
type Cost float64

// Forbidden returns the Cost of a pair that may carry no mass.
func Forbidden() Cost { return Cost(math.Inf(1)) }

// Point is a source or a target.
type Point struct {
	// ID is unique within its side. Empty means the row number, from "0".
	ID       string   `json:"id,omitempty"`
	Position Position `json:"position,omitempty"`
	// Weight is finite and not negative. Nil means 1.
	Weight *float64 `json:"weight,omitempty"`
	// Penalty is for Penalized, and is not negative. Nil means Problem.Penalty.
	Penalty *float64 `json:"penalty,omitempty"`
	// A pair is allowed only if each end has, among its Tags, all that the other Requires.
	Tags     []string `json:"tags,omitempty"`
	Requires []string `json:"requires,omitempty"`
	// Lifetime is the seconds until the point is deleted: see Instance.Expire.
	Lifetime *float64 `json:"lifetime,omitempty"`
}

// PairIDs names a pair by the IDs of its ends.
type PairIDs struct {
	Source string `json:"source"`
	Target string `json:"target"`
}

// HeldPair is a pair that ships all that both its ends have left beside their earlier
// holds, even if it is forbidden. The rest of the plan is optimal for the mass that remains.
type HeldPair struct {
	Source string `json:"source"`
	Target string `json:"target"`
	// Seconds is how long the hold lasts from its start. Nil means until it is released.
	Seconds *float64 `json:"seconds,omitempty"`
	// LastCost is for a pair that has lost its cost under the Matrix metric while held.
	// The pair goes on at this cost.
	LastCost *float64 `json:"last_cost,omitempty"`
}

// Pair is an allowed pair under the Matrix metric, by the IDs of its ends.
type Pair struct {
	Source string `json:"source"`
	Target string `json:"target"`
	Cost   Cost   `json:"cost"`
}

// Adjustment is added to the cost of one pair, under any metric. Forbidden, which
// is null in JSON, forbids the pair.
type Adjustment struct {
	Source string `json:"source"`
	Target string `json:"target"`
	By     Cost   `json:"by"`
}

// Retain says when each side's points are deleted unasked.
type Retain struct {
	Sources Retention `json:"sources,omitzero"`
	Targets Retention `json:"targets,omitzero"`
}

// Retention is one side's part of Retain. Either limit may be nil.
type Retention struct {
	// Points is how many of the newest points are left at the end of each batch.
	Points *int `json:"points,omitempty"`
	// Seconds is how long a point may go unnamed by any update: see Instance.Expire.
	Seconds *float64 `json:"seconds,omitempty"`
}

// Problem is a complete optimal transport problem.
type Problem struct {
	Metric Metric   `json:"metric,omitempty"`
	Mass   MassMode `json:"mass,omitempty"`
	// Seed picks the skip heights. It can change which of several optimal
	// plans is found, and never the optimum.
	Seed    int64   `json:"seed,omitempty"`
	Sources []Point `json:"sources"`
	Targets []Point `json:"targets"`
	// Costs has one row per source and one column per target. Only the Matrix
	// metric takes it.
	Costs [][]Cost `json:"costs,omitempty"`
	// Pairs, unless nil, takes the place of Costs. Other pairs are forbidden, and
	// take neither memory nor time.
	Pairs       []Pair       `json:"pairs,omitzero"`
	Adjustments []Adjustment `json:"adjustments,omitempty"`
	// MaxCost forbids each pair that costs more, before any adjustment.
	MaxCost *float64 `json:"max_cost,omitempty"`
	// Penalty is for the points that have none of their own. Nil means 0.
	Penalty *float64 `json:"penalty,omitempty"`
	// Ship is the most that Partial ships.
	Ship   *float64 `json:"ship,omitempty"`
	Retain *Retain  `json:"retain,omitempty"`
	// Columns names the coordinates.
	Columns []string `json:"columns,omitempty"`
	// Threshold is the cost above which a result says that it is.
	Threshold *float64 `json:"threshold,omitempty"`
	// SwitchCost is how much cheaper each allowed pair of the standing plan counts while the
	// next plan is chosen. MaxCost and the reported costs go by true costs.
	SwitchCost *float64 `json:"switch_cost,omitempty"`
	// Holds lists the held pairs, from the oldest hold. It needs Partial, Maximal or Penalized.
	Holds []HeldPair `json:"holds,omitempty"`
}
