package graphtest

import (
	"math"
	"math/rand/v2"
)

// Cloud turns a draw from a standard Gaussian into a point of some kind of data.
type Cloud struct {
	Name  string
	Shape func(r *rand.Rand, x []float64)
}

// Draw returns one point.
func (c Cloud) Draw(r *rand.Rand, dims int) []float64 {
	x := make([]float64, dims)
	for k := range x {
		x[k] = r.NormFloat64()
	}
	c.Shape(r, x)
	return x
}

// Clouds lists plain data, and then kinds that are hard on rounded coordinates.
func Clouds() []Cloud {
	return []Cloud{
		{"gaussian", func(*rand.Rand, []float64) {}},
		{"bytes", func(_ *rand.Rand, x []float64) {
			each(x, func(_ int, c float64) float64 { return math.Floor(min(255, max(1, 80*c))) })
		}},
		{"far outliers", func(r *rand.Rand, x []float64) {
			if r.IntN(100) == 0 {
				each(x, func(_ int, c float64) float64 { return 1e6 * c })
			}
		}},
		{"one huge coordinate", func(_ *rand.Rand, x []float64) { x[1] *= 1e4 }},
		{"near duplicates", func(r *rand.Rand, x []float64) {
			original := r.IntN(40)
			each(x, func(k int, c float64) float64 { return math.Sin(float64((k+1)*(original+1))) + 1e-9*c })
		}},
		{"duplicates", func(r *rand.Rand, x []float64) {
			original := r.IntN(4)
			each(x, func(k int, _ float64) float64 { return float64(1 + (k+original)%4) })
		}},
		{"clusters far apart", func(r *rand.Rand, x []float64) { x[r.IntN(3)] += 1e5 }},
		{"far from the origin", func(_ *rand.Rand, x []float64) {
			each(x, func(_ int, c float64) float64 { return 1e12 + c })
		}},
		{"tiny", func(_ *rand.Rand, x []float64) {
			each(x, func(_ int, c float64) float64 { return 1e-150 * c })
		}},
		{"subnormal", func(_ *rand.Rand, x []float64) {
			each(x, func(_ int, c float64) float64 { return 1e-315 * c })
		}},
		{"every magnitude", func(r *rand.Rand, x []float64) {
			size := math.Pow(10, float64(r.IntN(400)-302))
			each(x, func(_ int, c float64) float64 { return size * c })
		}},
		{"vast", func(_ *rand.Rand, x []float64) {
			each(x, func(_ int, c float64) float64 { return 1e99 * c })
		}},
	}
}

func each(x []float64, change func(k int, c float64) float64) {
	for k, c := range x {
		x[k] = change(k, c)
	}
}
