package metric

import (
	"math/rand/v2"
	"testing"

	"github.com/otnode/otnode/engine/internal/graph"
)

func TestAGrowthCopiesNoFullPieceAndKeepsEveryCost(t *testing.T) {
	const dims, sources = 4096, 700
	random := rand.New(rand.NewPCG(1, 1))
	for _, kind := range []Kind{SqEuclidean, Manhattan} {
		table, positions := New(kind, dims, 1, 3), map[graph.Vertex][]float64{}
		place := func(side graph.Side, from, to int) {
			var placed []graph.Vertex
			for slot := from; slot < to; slot++ {
				v, position := graph.At(side, slot), make([]float64, dims)
				for k := range position {
					position[k] = float64(random.IntN(10))
				}
				table.Place(v, position)
				positions[v] = position
				placed = append(placed, v)
			}
			table.Refresh(placed)
		}
		place(graph.Targets, 1, 2)
		table.Grow(graph.Sources, sources/2)
		place(graph.Sources, 1, sources/2)
		first := &table.panels[graph.Sources][0][0]
		table.Grow(graph.Sources, sources)
		place(graph.Sources, sources/2, sources)
		// This one's line crosses all the pieces.
		place(graph.Targets, 2, 3)
		if first != &table.panels[graph.Sources][0][0] {
			t.Error("the first piece was copied")
		}
		for i := range 2 * (sources - 1) {
			pair := graph.Pair{Source: graph.At(graph.Sources, 1+i/2), Target: graph.At(graph.Targets, 1+i%2)}
			want := 0.0
			for k, x := range positions[pair.Source] {
				d := x - positions[pair.Target][k]
				if kind == Manhattan {
					want += max(d, -d)
				} else {
					want += d * d
				}
			}
			if got := table.PlainCost(pair); got != want {
				t.Fatalf("kind %d: %v costs %v, want %v", kind, pair, got, want)
			}
		}
	}
}
