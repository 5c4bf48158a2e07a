package workload

import (
	"math"

	"github.com/otnode/otnode/engine"
)

// Pictures returns two square grids of pixels, weighted by grey levels from 1 to 256.
// As in a photograph, each octave of detail has about the same contrast.
func Pictures(seed uint64) Dataset {
	const octaves, wavesPerOctave, contrast, grain = 8, 4, 15, 4
	// A wave's frequencies are in radians for each width of the picture.
	type wave struct{ across, down, phase float64 }
	waves := map[engine.Side][]wave{}
	for _, side := range []engine.Side{engine.Source, engine.Target} {
		r := generator(seed, string(side)+" waves", 0)
		for i := range octaves * wavesPerOctave {
			frequency := math.Ldexp(math.Pi*(1+r.Float64()), i/wavesPerOctave)
			sine, cosine := math.Sincos(2 * math.Pi * r.Float64())
			waves[side] = append(waves[side], wave{frequency * cosine, frequency * sine, 2 * math.Pi * r.Float64()})
		}
	}
	return Dataset{Name: "pictures", seed: seed, counts: squares(1), position: onGrid, weight: func(d draw) float64 {
		p, width := onGrid(d), math.Sqrt(float64(d.count))
		grey := 128 + grain*d.weightRand().NormFloat64()
		for _, w := range waves[d.side] {
			grey += contrast * math.Sin((w.across*p[0]+w.down*p[1])/width+w.phase)
		}
		return min(max(math.Round(grey), 1), 256)
	}}
}

// Colours returns the pixels of two pictures as points of three whole numbers. Each
// picture has a dozen main colours, and most of its pixels repeat another.
func Colours(seed uint64) Dataset {
	const mainColours, spread, deviation = 12, 40, 2.5
	grey := engine.Position{128, 128, 128}
	return Dataset{Name: "colours", seed: seed, position: func(d draw) engine.Position {
		r := d.rand()
		main := jitter(grey, spread, generator(seed, string(d.side)+" colours", r.IntN(mainColours)))
		colour := jitter(main, deviation, r)
		for k := range colour {
			colour[k] = math.Round(colour[k])
		}
		return colour
	}}
}
