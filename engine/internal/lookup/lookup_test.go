package lookup

import (
	"math/rand/v2"
	"strconv"
	"testing"
)

func TestPlacesAgreesWithAMap(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, size := range []int{0, 1, 7, 3000} {
		list, want := []string{""}, map[string]int32{}
		for _, number := range random.Perm(2 * size)[:size] {
			want[strconv.Itoa(number)] = int32(len(list))
			list = append(list, strconv.Itoa(number))
		}
		ids := []string{""}
		for range 3*size + 5 {
			ids = append(ids, strconv.Itoa(random.IntN(2*size+1)))
		}
		for k, place := range Places(list, len(ids), func(k int) string { return ids[k] }) {
			if place != want[ids[k]] {
				t.Fatalf("among %d, %q is at %d, want %d", size, ids[k], place, want[ids[k]])
			}
		}
	}
}
