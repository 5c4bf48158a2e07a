package engine

import "time"

// Status says whether a problem has a plan.
type Status string

// The statuses. An instance takes updates in all of them.
const (
	Optimal Status = "optimal"
	// Empty means that a side has no mass.
	Empty Status = "empty"
	// Infeasible means that forbidden pairs leave no plan.
	Infeasible Status = "infeasible"
)

// Result is the outcome of the first solve, which is version 1, or of a batch.
type Result struct {
	Version uint64 `json:"version"`
	Status  Status `json:"status"`
	// Cost is nil unless Status is Optimal.
	Cost *float64 `json:"cost"`
	// Pivots counts the pairs that entered the basis on the way to this version
	// from the last.
	Pivots int `json:"pivots"`
	// Shipped is the mass that the plan moves.
	Shipped float64 `json:"shipped"`
	// Blocked is nil unless Status is Infeasible.
	Blocked *Blocked `json:"blocked,omitempty"`
	// Above is nil unless the problem has a threshold. Without a cost it is false.
	Above *bool `json:"above,omitempty"`
	// Time is when a service committed the version. The engine leaves it zero.
	Time time.Time `json:"time,omitzero"`
	// Skipped lists the places in the batch of the updates that IfExists skipped, and is nil
	// if there are none. It is a pointer so that results can be compared with ==.
	Skipped *[]int `json:"skipped,omitempty"`
	// Expired is nil unless the version's changes were asked for, and something expired.
	Expired *Expired `json:"expired,omitempty"`
}

// Expired lists what a version ended unasked, in the order of the IDs: the points that a
// lifetime or Retain deleted, and the holds whose seconds ran out.
type Expired struct {
	Sources []string  `json:"sources"`
	Targets []string  `json:"targets"`
	Holds   []PairIDs `json:"holds"`
}

// Blocked says why a problem is infeasible.
type Blocked struct {
	Side Side `json:"side"`
	// IDs names up to 100 points of a set whose allowed partners cannot take its mass.
	IDs []string `json:"ids"`
}

// Change is a flow whose mass differs from the version before. A mass of 0 means
// that it is gone.
type Change struct {
	Source string  `json:"source"`
	Target string  `json:"target"`
	Mass   float64 `json:"mass"`
}

// Flow is the mass that one source ships to one target.
type Flow struct {
	Source string  `json:"source"`
	Target string  `json:"target"`
	Mass   float64 `json:"mass"`
	// Cost is that of one unit, with any adjustment.
	Cost float64 `json:"cost"`
	// Held is set if a hold pins the flow.
	Held bool `json:"held,omitzero"`
}

// Plan lists the positive flows of an optimum. Without an optimum, Cost is nil
// and Flows is empty.
type Plan struct {
	Version uint64   `json:"version"`
	Cost    *float64 `json:"cost"`
	Flows   []Flow   `json:"flows"`
}

// Potentials is the dual solution, by point ID. The potentials of a source and
// a target sum to at most their cost, and to exactly their cost where the plan
// has a flow. Without an optimum the maps are empty. They say nothing of held
// flows, and prove the plan optimal for the mass that holds leave.
//
// A point with mass left over has the highest potential of its side, which is
// zero if the other side ships all its mass under Partial. Under Penalized it has
// its penalty instead, and no point has more than that.
type Potentials struct {
	Version uint64             `json:"version"`
	Sources map[string]float64 `json:"sources"`
	Targets map[string]float64 `json:"targets"`
	// Cover is nil unless the mass mode is Maximal.
	Cover *Cover `json:"cover,omitempty"`
	// Discounted lists the pairs that counted Problem.SwitchCost cheaper when the plan was
	// chosen. The potentials hold for those lower costs.
	Discounted []PairIDs `json:"discounted,omitempty"`
	// Remainders is nil unless the costs paid lie too far apart for one float to hold a potential.
	Remainders *Remainders `json:"remainders,omitempty"`
}

// Remainders holds the second parts of the potentials, by point ID. A potential is the sum
// of its two parts, taken without rounding. A point that is left out has a remainder of zero.
type Remainders struct {
	Sources map[string]float64 `json:"sources"`
	Targets map[string]float64 `json:"targets"`
}

// Cover proves that no plan ships more. Every allowed pair has an end among these
// points, and together they weigh what the plan ships.
type Cover struct {
	Sources []string `json:"sources"`
	Targets []string `json:"targets"`
}

// Shape is the kind and size of a problem.
type Shape struct {
	Metric  Metric   `json:"metric"`
	Mass    MassMode `json:"mass"`
	Sources int      `json:"sources"`
	Targets int      `json:"targets"`
	// Dimensions is zero under Matrix, and until the first point arrives.
	Dimensions int `json:"dimensions"`
	// Sparse is set if the costs are a list of pairs.
	Sparse bool `json:"sparse,omitzero"`
	// Pairs counts those pairs, and the adjustments.
	Pairs int `json:"pairs,omitzero"`
}

// Digest identifies the state of an instance, as hexadecimal hashes.
type Digest struct {
	// Problem covers the version, points, weights and costs, and where in memory
	// the engine keeps each point.
	Problem string `json:"problem"`
	// Basis covers everything else that decides later pivots. It may differ
	// between releases that hold the same problem.
	Basis string `json:"basis"`
	// Content covers the version and the problem alone. It is the same in every
	// release that has it.
	Content string `json:"content"`
}
