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
	// Partial ships the smaller total and leaves the rest unmatched.
	Partial MassMode = "partial"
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
}

// Op is the kind of an Update.
type Op string

// The kinds of update, with the fields that each takes besides Side.
const (
	Move     Op = "move"     // ID, and Position or Costs
	Insert   Op = "insert"   // ID, Position or Costs, and optionally Weight
	Reweight Op = "reweight" // ID, Weight
	Transfer Op = "transfer" // From, To, Amount
	Delete   Op = "delete"   // ID
)

// Update is one change to a problem. A field that its Op does not take is
// refused.
type Update struct {
	Op       Op       `json:"op"`
	Side     Side     `json:"side"`
	ID       string   `json:"id,omitempty"`
	Position Position `json:"position,omitempty"`
	// Costs maps IDs on the other side to costs, under the Matrix metric. Move
	// changes only the pairs it names; Insert forbids those it leaves out.
	Costs  map[string]Cost `json:"costs,omitzero"`
	Weight *float64        `json:"weight,omitempty"`
	From   string          `json:"from,omitempty"`
	To     string          `json:"to,omitempty"`
	Amount *float64        `json:"amount,omitempty"`
}

// Batch is a list of updates that applies in order, whole or not at all.
type Batch struct {
	Updates []Update `json:"updates"`
	// IfVersion, when set, refuses the batch unless the instance is at that
	// version.
	IfVersion *uint64 `json:"if_version,omitempty"`
}
