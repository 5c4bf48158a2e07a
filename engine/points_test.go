package engine

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
)

func TestAnOrderOfSlotsFollowsChangesWithoutReadingAllAgain(t *testing.T) {
	const size = 500
	r, set, read := rand.New(rand.NewPCG(1, 2)), newPointSet(size), 0
	key := set.aged.key
	set.aged.key = func(l label) (uint64, bool) {
		read++
		return key(l)
	}
	for slot := 1; slot <= size; slot++ {
		set.put(slot, label{id: strconv.Itoa(slot), arrival: r.Uint64()})
	}
	for step := range 50 {
		read = 0
		l := label{}
		if step%2 == 0 {
			l = label{id: "new" + strconv.Itoa(step), arrival: r.Uint64()}
		}
		set.put(1+r.IntN(size), l)
		if got := slices.Collect(set.aged.rising(&set)); !slices.Equal(got, set.byAge()) || step > 0 && read > 2 {
			t.Fatalf("step %d read %d labels, and gave %v for %v", step, read, got, set.byAge())
		}
	}
}
