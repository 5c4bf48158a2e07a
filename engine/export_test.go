package engine

import "github.com/otnode/otnode/engine/internal/core"

// Force overrides the choice of method for each later batch.
func (in *Instance) Force(forced core.Forced) { in.core.Force(forced) }

// Steps returns how many vertices the latest version read.
func (in *Instance) Steps() int { return in.core.Outcome().Steps }

// WithCoarserScale returns the state of an instance with a scale too coarse for its
// solution, as a release that rounds differently would have it.
func (in *Instance) WithCoarserScale(bits int) *Instance {
	state := in.core.State()
	state.Exponent -= bits
	if !in.core.Resume(state) {
		in.core.Solve()
	}
	return in
}
