package screen

import (
	"math"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/otnode/otnode/engine/internal/graphtest"
	"github.com/otnode/otnode/internal/textbook"
)

// Each source gets the least potential at which one of its pairs violates. On plain data,
// few other pairs may be judged.
func TestWordsMissNoViolation(t *testing.T) {
	const count = 70
	r := rand.New(rand.NewPCG(1, 2))
	metrics := []string{Squares: "sqeuclidean", HalfSquares: "cosine", Lengths: "euclidean", Blocks: "manhattan"}
	for _, cloud := range graphtest.Clouds() {
		for geometry, metric := range metrics {
			dims := 5 + r.IntN(60)
			var positions [2][][]float64
			for i := range 2 * count {
				positions[i%2] = append(positions[i%2], cloud.Draw(r, dims))
			}
			cost, _ := textbook.Costs(metric, positions[0], positions[1])
			if metric == "cosine" {
				positions = [2][][]float64{textbook.Directions(positions[0]), textbook.Directions(positions[1])}
			}
			u, v := make([]float64, count), make([]float64, count)
			for j := range v {
				v[j] = cost(0, 0) * r.Float64() / 8
			}
			for i := range u {
				u[i] = math.Inf(1)
				for j := range v {
					u[i] = min(u[i], cost(i, j)-v[j]+0x1p-50*(cost(i, j)+v[j])+1e-305)
				}
			}
			var judged atomic.Int64
			faulty := Check{
				Geometry: Geometry(geometry), Limit: math.Inf(1),
				Sources: Side{count, func(i int) ([]float64, float64) { return positions[0][i], u[i] }},
				Targets: Side{count, func(j int) ([]float64, float64) { return positions[1][j], v[j] }},
				Violates: func(i, j int) bool {
					judged.Add(1)
					return u[i]+v[j] > cost(i, j)
				},
			}.Faulty()
			if missed := slices.Index(faulty, false); missed >= 0 {
				t.Errorf("%s, %s: source %d passed", cloud.Name, metric, missed)
			}
			if cloud.Name == "gaussian" && judged.Load() > 2*count {
				t.Errorf("%s: %d pairs were judged", metric, judged.Load())
			}
		}
	}
}
