package engine_test

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"testing"

	"github.com/otnode/otnode/engine"
)

// The hash covers every basis of streams over all metrics, mass modes and
// flavours, so any processor that rounds one cost differently fails. A change
// to the pivot rules changes it too; then take the new value from the failure.
func TestEveryProcessorTakesTheSamePivots(t *testing.T) {
	const want = "b39025ccedcaef4467c7c653"
	hash := sha256.New()
	for _, metric := range metrics {
		for i, f := range []flavour{smooth, tied, wild} {
			for j, mode := range modes {
				p, batches := newModel(uint64(3*i+j), metric, mode, f, 12).stream(20)
				_, _ = fmt.Fprint(hash, replay(t, p, batches))
			}
		}
	}
	// These are large enough for k-d trees and coarse levels.
	for i, metric := range metrics {
		for _, m := range []*model{newModel(uint64(i), metric, modes[i%3], smooth, 100), even(uint64(i), metric, smooth, 100)} {
			p := m.problem()
			_, _ = fmt.Fprint(hash, replay(t, p, []engine.Batch{{Updates: append(m.evenBatch(), m.balance()...)}}))
		}
	}
	for i, mode := range allModes {
		for k, metric := range append(slices.Clone(metrics), engine.Matrix) {
			m := newRuledModel(uint64(7*i+k), metric, k == len(metrics), mode, []flavour{smooth, tied, wild}[(i+k)%3], 12)
			d := newDispatcher(t, m)
			for range 6 {
				_, _ = fmt.Fprint(hash, d.step(), d.steady.Digest())
			}
		}
	}
	if got := fmt.Sprintf("%x", hash.Sum(nil)[:12]); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
