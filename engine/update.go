package engine

// Op is the kind of an Update.
type Op string

// The kinds of update, with the fields that each takes. All take IfExists too.
const (
	Move     Op = "move"     // Side, ID, and Position or Costs, and optionally ReplaceCosts
	Insert   Op = "insert"   // Side, ID, Position or Costs, and optionally the other fields of a Point
	Reweight Op = "reweight" // Side, ID, Weight
	Transfer Op = "transfer" // Side, From, To, Amount
	Delete   Op = "delete"   // Side, ID
	// Upsert is Insert for a new ID. For a known one it changes what it carries.
	Upsert    Op = "upsert"
	Adjust    Op = "adjust"    // Source, Target, By
	Configure Op = "configure" // any of MaxCost, Penalty, Ship, SwitchCost, Retain and Threshold
	// Hold pins a pair: see HeldPair. It is refused if an end has no mass left beside its
	// other holds, or if the pair has no cost under the Matrix metric.
	Hold    Op = "hold"    // Source, Target, and optionally Seconds
	Release Op = "release" // Source, Target
)

// Update is one change to a problem. A field that its Op does not take is
// refused.
type Update struct {
	Op   Op   `json:"op"`
	Side Side `json:"side,omitempty"`
	// ID may be left out of an Insert on a side that has a Retention. The point
	// then gets a fresh one.
	ID       string   `json:"id,omitempty"`
	Position Position `json:"position,omitempty"`
	// Costs maps IDs on the other side to costs, under the Matrix metric. Move
	// changes only the pairs it names; Insert forbids those it leaves out.
	Costs map[string]Cost `json:"costs,omitzero"`
	// Row may take the place of Costs. It is far quicker where a batch has many costs.
	Row    *CostRow `json:"row,omitempty"`
	Weight *float64 `json:"weight,omitempty"`
	From   string   `json:"from,omitempty"`
	To     string   `json:"to,omitempty"`
	Amount *float64 `json:"amount,omitempty"`
	// IfExists skips the update if a point that it names is gone, or the hold that it
	// releases: see Result.Skipped. A point that is gone is left out of Costs.
	IfExists bool   `json:"if_exists,omitzero"`
	Source   string `json:"source,omitempty"`
	Target   string `json:"target,omitempty"`
	// By takes the place of the pair's earlier adjustment. Null forbids the pair,
	// and 0 clears.
	By Setting[float64] `json:"by,omitzero"`
	// Penalty is the point's, or under Configure the problem's. Null clears it, as
	// it does the settings that follow.
	Penalty    Setting[float64] `json:"penalty,omitzero"`
	MaxCost    Setting[float64] `json:"max_cost,omitzero"`
	Ship       Setting[float64] `json:"ship,omitzero"`
	Retain     Setting[Retain]  `json:"retain,omitzero"`
	Threshold  Setting[float64] `json:"threshold,omitzero"`
	SwitchCost Setting[float64] `json:"switch_cost,omitzero"`
	// Lifetime counts from this update. Null lets the point stay.
	Lifetime Setting[float64] `json:"lifetime,omitzero"`
	// Tags and Requires, unless nil, take the place of the point's.
	Tags     []string `json:"tags,omitzero"`
	Requires []string `json:"requires,omitzero"`
	// ReplaceCosts forbids each pair of the point that Costs leaves out.
	ReplaceCosts bool `json:"replace_costs,omitzero"`
	// Seconds is how long a hold lasts. Nil means until it is released.
	Seconds *float64 `json:"seconds,omitempty"`
}

// CostRow gives the costs of one point. Each partner is a place in Batch.Partners, and has the
// cost at its own place in Costs. Of two costs for one partner, the later counts. A row with no
// Partners may have a cost for each of Batch.Partners, in order.
type CostRow struct {
	Partners []int32 `json:"partners,omitempty"`
	Costs    []Cost  `json:"costs,omitempty"`
}

// Setting is a field that can be left out, be null, or have a value. The zero
// value is left out.
type Setting[T any] struct {
	Given bool
	// Value is nil for null.
	Value *T
}

// Batch is a list of updates that applies in order, whole or not at all.
type Batch struct {
	Updates []Update `json:"updates"`
	// IfVersion, when set, refuses the batch unless the instance is at that
	// version.
	IfVersion *uint64 `json:"if_version,omitempty"`
	// Partners lists the IDs that the updates' rows refer to.
	Partners []string `json:"partners,omitempty"`
}
