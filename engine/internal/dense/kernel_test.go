package dense

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

func sameBits(a, b float64) bool {
	return math.Float64bits(a) == math.Float64bits(b) || math.IsNaN(a) && math.IsNaN(b)
}

func TestTheKernelsAgreeWithTheirPortableTwins(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	awkward := []float64{0, math.Copysign(0, -1), 1, 1, 2, -3, 0.1, math.Inf(1), math.NaN(), math.Inf(-1)}
	for trial := range 5000 {
		n, kinds := 1+trial%21, awkward[:1+random.IntN(len(awkward))]
		numbers := func() []float64 {
			values := make([]float64, n)
			for k := range values {
				values[k] = kinds[random.IntN(len(kinds))]
			}
			return values
		}
		costs, potentials := numbers(), numbers()
		if got, want := cheapest(costs, potentials), cheapestPortable(costs, potentials); got != want {
			t.Fatalf("cheapest(%v, %v) is %d, want %d", costs, potentials, got, want)
		}
		for _, except := range []float64{0, math.Inf(1)} {
			if got, want := largest(costs, except), largestPortable(costs, except); !sameBits(got, want) {
				t.Fatalf("largest(%v, %v) is %v, want %v", costs, except, got, want)
			}
		}
		var ranks []float64
		for _, rank := range random.Perm(n) {
			ranks = append(ranks, float64(rank-n/2))
		}
		got := frontier{potentials, numbers(), make([]int64, n), ranks}
		want := frontier{potentials, slices.Clone(got.distance), make([]int64, n), ranks}
		sameRank := relax(&got, costs, 7, 0.2, 0.3) == relaxPortable(&want, costs, 7, 0.2, 0.3)
		if !sameRank || !slices.EqualFunc(got.distance, want.distance, sameBits) || !slices.Equal(got.from, want.from) {
			t.Fatalf("relaxing %v gave %v, want %v", costs, got, want)
		}
	}
}
