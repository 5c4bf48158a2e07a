package engine_test

import (
	"crypto/sha256"
	"fmt"
	"testing"
)

// The hash covers every basis of streams over all metrics, mass modes and
// flavours, so any processor that rounds one cost differently fails. A change
// to the pivot rules changes it too; then take the new value from the failure.
func TestEveryProcessorTakesTheSamePivots(t *testing.T) {
	const want = "ed4ad7254e298302fb46f6d6"
	hash := sha256.New()
	for _, metric := range metrics {
		for i, f := range []flavour{smooth, tied, wild} {
			for j, mode := range modes {
				p, batches := newModel(uint64(3*i+j), metric, mode, f, 12).stream(20)
				_, _ = fmt.Fprint(hash, replay(t, p, batches))
			}
		}
	}
	if got := fmt.Sprintf("%x", hash.Sum(nil)[:12]); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
