package workload

import (
	"math"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/otnode/otnode/engine"
)

const (
	embeddingDims = 384
	topics        = 50
	// embeddingNudge moves a point by about a tenth of its length.
	embeddingNudge = 0.005
)

// Embeddings returns unit vectors of 384 float32 coordinates, around 50 topics whose
// mix differs between the sides. Both the topics and the noise around them have a
// deviation of 1/√k along axis k, and then all is turned by a random rotation.
func Embeddings(seed uint64) Dataset {
	model := sync.OnceValue(func() *topicModel { return newTopicModel(seed) })
	return Dataset{
		Name: EmbeddingsName, seed: seed, nudge: embeddingNudge, tick: embeddingNudge / 10,
		position: func(d draw) engine.Position { return model().draw(d) },
	}
}

// Weighted is Embeddings with the counts and weights of Uneven.
func Weighted(seed uint64) Dataset {
	data, uneven := Embeddings(seed), Uneven(seed)
	data.Name = WeightedName
	data.counts = uneven.counts
	data.weight = uneven.weight
	return data
}

type topicModel struct {
	centres [topics][]float64
	// shares holds the running total of the topics' weights on each side.
	shares map[engine.Side][]float64
	// signs and orders are those of the rounds of the rotation.
	signs  [3][]float64
	orders [3][]int
}

func newTopicModel(seed uint64) *topicModel {
	r := generator(seed, "topics", 0)
	m := &topicModel{shares: map[engine.Side][]float64{}}
	for i := range m.centres {
		m.centres[i] = withSpectrum(r)
	}
	for _, side := range []engine.Side{engine.Source, engine.Target} {
		total := 0.0
		for range topics {
			total += 0.5 + r.Float64()
			m.shares[side] = append(m.shares[side], total)
		}
	}
	for round := range m.signs {
		m.orders[round] = r.Perm(embeddingDims)
		for range embeddingDims {
			m.signs[round] = append(m.signs[round], float64(2*r.IntN(2)-1))
		}
	}
	return m
}

func withSpectrum(r *rand.Rand) []float64 {
	x := make([]float64, embeddingDims)
	for k := range x {
		x[k] = r.NormFloat64() / math.Sqrt(float64(k+1))
	}
	return x
}

func (m *topicModel) draw(d draw) engine.Position {
	r, shares := d.rand(), m.shares[d.side]
	topic, _ := slices.BinarySearch(shares, r.Float64()*shares[topics-1])
	x := withSpectrum(r)
	for k, c := range m.centres[topic] {
		x[k] += c
	}
	m.rotate(x)
	squares := 0.0
	for _, c := range x {
		squares += c * c
	}
	for k := range x {
		x[k] = float64(float32(x[k] / math.Sqrt(squares)))
	}
	return x
}

// rotate turns x, and lengthens it by a fixed factor. Each round shuffles the axes, flips
// some, and applies the Walsh-Hadamard transform to each third. That mixes them as well
// as a dense rotation does, in a small part of the time.
func (m *topicModel) rotate(x []float64) {
	var before [embeddingDims]float64
	for round, order := range m.orders {
		copy(before[:], x)
		for k, from := range order {
			x[k] = m.signs[round][k] * before[from]
		}
		for half := 1; half < embeddingDims/3; half *= 2 {
			for k := range x {
				if k&half == 0 {
					x[k], x[k+half] = x[k]+x[k+half], x[k]-x[k+half]
				}
			}
		}
	}
}

// Table is Gaussians in 8 dimensions.
func Table(seed uint64) Dataset {
	data := gaussiansIn(8, seed)
	data.Name = TableName
	return data
}
