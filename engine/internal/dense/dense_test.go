package dense

import (
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"testing"
)

// Package arrays checks the answers against the engine and its certificate. If this package
// declined every problem, those tests would still pass, and so this one counts.
func TestEveryProcessorSolvesOrdinaryProblemsAlike(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	hash := crc32.NewIEEE()
	var solver Solver
	for trial := range 300 {
		n, m := 1+random.IntN(40), 1+random.IntN(40)
		// Few values make many ties, and many degenerate pivots.
		values := []int{3, 1 << 20}[trial%2]
		numbers := func(count int) []float64 {
			list := make([]float64, count)
			for k := range list {
				list[k] = float64(1+random.IntN(values)) / 7
			}
			return list
		}
		costs := Matrix{n, m, numbers(n * m)}
		assigned, assignedOK := solver.Assign(costs)
		even, evenOK := solver.Transport(costs, nil, nil, true)
		weighted, weightedOK := solver.Transport(costs, numbers(n), numbers(m), true)
		if !assignedOK || !evenOK || !weightedOK {
			t.Fatalf("trial %d was declined: %v %v %v", trial, assignedOK, evenOK, weightedOK)
		}
		fmt.Fprintln(hash, assigned, even, weighted)
	}
	if got := hash.Sum32(); got != 0x80d7d674 {
		t.Errorf("the answers hash to %#x", got)
	}
}

func TestTheProofRefusesAPlanThatIsNearlyOptimal(t *testing.T) {
	for excess, want := range map[float64]bool{0: true, 1e-11: true, 2e-9: false} {
		found := Solution{Flows: []Flow{{0, 0, 1}, {1, 1, 1}}, V: []float64{0, 0}}
		if _, proved := found.prove(Matrix{2, 2, []float64{1 + excess, 1, 1, 1}}); proved != want {
			t.Errorf("with an excess of %v, proved is %v", excess, proved)
		}
	}
	// These potentials are so large that they round the excess away.
	found := Solution{Flows: []Flow{{0, 0, 1}, {1, 1, 1}}, V: []float64{1e17, 1e17}}
	if _, proved := found.prove(Matrix{2, 2, []float64{2, 1, 1, 2}}); proved {
		t.Error("rounding proved a plan that costs twice the optimum")
	}
}
