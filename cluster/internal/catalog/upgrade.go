package catalog

import (
	"encoding/json"
	"slices"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/release"
	"github.com/otnode/otnode/internal/ident"
)

// Upgrade raises the cluster's format for good, unless it has a member that is not among
// the nodes that are Prepared for that format.
type Upgrade struct {
	Format   int        `json:"format"`
	Prepared []ident.ID `json:"prepared"`
}

func (s *state) upgrade(u Upgrade) {
	for _, m := range s.Members {
		if !slices.Contains(u.Prepared, m.ID) {
			return
		}
	}
	if u.Format <= s.format() {
		return
	}
	s.Format = u.Format
	for _, in := range s.Instances {
		in.Unaligned = true
	}
}

func (s *state) format() int { return max(s.Format, release.Format1) }

// Format returns the format that the cluster uses, as far as this copy knows.
func (c *Catalog) Format() int { return read(c, (*state).format) }

// IsAligned reports whether an instance's replicas are known to hold one basis, from this
// release's solver. Under an earlier format no instance is, since any node may run another solver.
func (c *Catalog) IsAligned(id string) bool {
	return read(c, func(s *state) bool {
		return s.format() >= c.MaxFormat && s.Instances[id] != nil && !s.Instances[id].Unaligned
	})
}

// Activation returns the Activate command of a create, with as much of its result as the
// cluster's format can hold.
func (c *Catalog) Activation(id string, r engine.Result) Command {
	if c.Format() == release.Format1 {
		r = engine.Result{Version: r.Version, Status: r.Status, Cost: r.Cost, Pivots: r.Pivots}
	}
	return Command{Activate: &Activate{ID: id, Result: r}}
}

// MarshalJSON leaves out a zero Shipped, at which the first release would stop.
func (a Activate) MarshalJSON() ([]byte, error) {
	type result struct {
		engine.Result
		Shipped float64 `json:"shipped,omitzero"`
	}
	return json.Marshal(map[string]any{"id": a.ID, "result": result{a.Result, a.Result.Shipped}})
}
