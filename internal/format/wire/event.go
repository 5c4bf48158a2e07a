package wire

import "github.com/otnode/otnode/engine"

// UpdateOptions are the query parameters of an update.
type UpdateOptions struct {
	// Changes asks for the flows that the batch changes.
	Changes bool
	// DryRun asks what the batch would give, and commits nothing.
	DryRun bool
}

// Event is the result of a version and, if they were asked for, the changes to the plan.
type Event struct {
	engine.Result
	// Changes has each flow whose mass differs from the version before. Mass 0 means that it
	// is gone.
	Changes []engine.Change `json:"changes,omitzero"`
	// Reset says that Changes is a whole plan, which replaces the one that the reader holds.
	Reset bool `json:"reset,omitempty"`
	// PlanVersion is set if that plan is of a later version than the result. That happens when an
	// update is repeated so late that its own changes are no longer known, or during an upgrade.
	PlanVersion uint64 `json:"plan_version,omitempty"`
}

// Reset returns the event that gives a result with a whole plan.
func Reset(result engine.Result, plan engine.Plan) Event {
	e := Event{Result: result, Reset: true, Changes: make([]engine.Change, len(plan.Flows))}
	for i, f := range plan.Flows {
		e.Changes[i] = engine.Change{Source: f.Source, Target: f.Target, Mass: f.Mass}
	}
	if plan.Version != result.Version {
		e.PlanVersion = plan.Version
	}
	return e
}

// Pair names a source and a target.
type Pair struct{ Source, Target string }

// Flows is a copy of a plan that is kept current by events: the mass of each flow.
type Flows map[Pair]float64

// Apply brings the copy to the event's version, from the one before.
func (f Flows) Apply(e Event) {
	if e.Reset {
		clear(f)
	}
	for _, c := range e.Changes {
		if pair := (Pair{c.Source, c.Target}); c.Mass == 0 {
			delete(f, pair)
		} else {
			f[pair] = c.Mass
		}
	}
}
