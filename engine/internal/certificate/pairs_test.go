package certificate

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/otnode/otnode/internal/textbook"
)

var screenedMetrics = []string{sqEuclidean, euclidean, manhattan, cosine, haversine}

// screenedClouds give one coordinate of a point, from its side, its axis, and a
// random number that all its coordinates share.
var screenedClouds = []func(r *rand.Rand, side, axis, shared float64) float64{
	func(r *rand.Rand, _, _, _ float64) float64 { return r.Float64() },
	func(r *rand.Rand, side, _, _ float64) float64 { return r.Float64() + 30*side },
	// A grid, with duplicates and ties.
	func(r *rand.Rand, side, _, _ float64) float64 { return float64(1+r.IntN(5)) + side },
	// A slanting line.
	func(_ *rand.Rand, side, axis, shared float64) float64 { return (1+axis)*shared + side/4 },
	// A speck far from the origin.
	func(r *rand.Rand, _, _, _ float64) float64 { return 40 + 1e-12*r.Float64() },
	// Every order of magnitude.
	func(r *rand.Rand, _, _, _ float64) float64 { return math.Pow(10, -12*r.Float64()) * r.NormFloat64() },
	// Under Haversine: the whole globe, and two antipodes.
	func(r *rand.Rand, _, axis, _ float64) float64 { return (1 + 7*axis) * (180*r.Float64() - 90) },
	func(r *rand.Rand, side, axis, _ float64) float64 { return 1e-3*r.NormFloat64() + 180*side*axis },
}

// tightCertificate returns a random problem with potentials that no pair exceeds,
// and that nearly every point meets in some pair.
func tightCertificate(r *rand.Rand, metric string) *certificate {
	cloud, dimensions := screenedClouds[r.IntN(len(screenedClouds))], []int{1, 2, 3, 4, 5, 12}[r.IntN(6)]
	scale := []float64{1, 1, 1, 1e-160, 1e-145, 1e-310, 1e90}[r.IntN(7)]
	if metric == haversine {
		dimensions, scale = 2, 1
	}
	var sides [2][]Point
	for side := range sides {
		for range 1 + r.IntN(150) {
			position, shared := make([]float64, dimensions), r.Float64()
			for axis := range position {
				// Cosine refuses a position of zeros.
				position[axis] = cmp.Or(scale*cloud(r, float64(side), float64(axis), shared), scale)
			}
			sides[side] = append(sides[side], Point{ID: strconv.Itoa(len(sides[side])), Position: position})
		}
	}
	p := Problem{Metric: metric, Sides: sides, Adjustments: func(func(PairIDs, float64) bool) {}}
	p.Plain, p.Noise = textbook.Costs(metric, positionsOf(sides[0]), positionsOf(sides[1]))
	c := newCertificate(p)
	sources, targets := c.sides[0], c.sides[1]
	// The potentials start flat, rough, or as the costs from one source, which makes
	// every pair with that source tight.
	roughness, slope, shift := float64(r.IntN(2)), float64(r.IntN(2)), []float64{0, 0, 1, 1e9}[r.IntN(4)]*c.plain(0, 0)
	for j := range targets {
		targets[j].potential.value = c.plain(0, j)*(slope+roughness*r.Float64()/10) + shift
	}
	for i := range sources {
		sources[i].potential.value = math.Inf(1)
		for j := range targets {
			sources[i].potential.value = min(sources[i].potential.value, c.plain(i, j)-targets[j].potential.value)
		}
	}
	for j := range targets {
		targets[j].potential.value = math.Inf(1)
		for i := range sources {
			targets[j].potential.value = min(targets[j].potential.value, c.plain(i, j)-sources[i].potential.value)
		}
	}
	// A plan that costs nothing leaves the bounds no slack for their rounding.
	c.mean = float64(r.IntN(2)) * c.plain(0, 0)
	c.reach = c.mean
	c.reference = c.mean / float64(1+r.IntN(2)) // which makes some tiered
	return c
}

// tipping returns the two neighbouring potentials of one point between which its
// first pair begins to violate.
func tipping(c *certificate, side, row int) (innocent, guilty float64) {
	potential := &c.sides[side][row].potential.value
	defer func(was float64) { *potential = was }(*potential)
	violates := func(value float64) bool {
		*potential = value
		for other := range c.sides[1-side] {
			if pair := [2]int{row, other}; c.violates(pair[side], pair[1-side]) {
				return true
			}
		}
		return false
	}
	innocent, guilty = *potential, *potential
	for step := max(1e-15*math.Abs(guilty), 1e-320); violates(innocent) || !violates(guilty); step *= 1e4 {
		innocent, guilty = innocent-step, guilty+step
	}
	for range 200 {
		switch middle := innocent/2 + guilty/2; {
		case middle <= innocent || middle >= guilty:
			return innocent, guilty
		case violates(middle):
			guilty = middle
		default:
			innocent = middle
		}
	}
	return innocent, guilty
}

func TestScreeningAgreesWithAllPairs(t *testing.T) {
	seeds := uint64(600)
	if testing.Short() {
		seeds = 60
	}
	for seed := range seeds {
		r := rand.New(rand.NewPCG(seed, 0))
		c := tightCertificate(r, screenedMetrics[seed%5])
		compare := func(what string) (faulty bool) {
			want := c.testAllPairs(c.underpriced())
			if got := c.screenPairs(c.underpriced()); !slices.Equal(got, want) {
				t.Fatalf("seed %d, %s: screening finds source %d first, and all pairs %d", seed, what, slices.Index(got, true), slices.Index(want, true))
			}
			return slices.Contains(want, true)
		}
		for side := range 2 {
			row := r.IntN(len(c.sides[side]))
			innocent, guilty := tipping(c, side, row)
			for _, planted := range []float64{guilty, guilty + 1e-6*math.Abs(guilty), math.MaxFloat64} {
				if c.sides[side][row].potential.value = planted; !compare(fmt.Sprint("planted ", planted)) && planted == guilty {
					t.Fatalf("seed %d: the planted potential violates nothing", seed)
				}
			}
			c.sides[side][row].potential.value = innocent
			compare("just within the allowance")
		}
		// Every source at once, each by the least that violates.
		for i := range c.sides[0] {
			if i < 30 {
				_, c.sides[0][i].potential.value = tipping(c, 0, i)
			}
		}
		compare("many planted")
	}
}

func TestScreeningAgreesUnderARadiusAndAdjustments(t *testing.T) {
	verdicts := map[bool]int{}
	for seed := range uint64(150) {
		r := rand.New(rand.NewPCG(seed, 1))
		c := tightCertificate(r, screenedMetrics[seed%5])
		c.limit = c.plain(r.IntN(len(c.sides[0])), 0)
		for i := range c.sides[0] {
			for j := 0; i%2 == 0 && j < len(c.sides[1]); j++ {
				if by := []float64{math.Inf(1), c.limit, -c.limit, 0}[r.IntN(4)]; by != 0 && (by > 0 || r.IntN(50) == 0) {
					c.adjustments[i] = append(c.adjustments[i], listed{j, by})
				}
			}
			c.sides[0][i].potential.value += float64(r.IntN(2)) * r.Float64() * c.limit
		}
		for _, entries := range c.sides {
			for row := range entries {
				entries[row].covered = r.IntN(4) > 0
			}
		}
		for kind, test := range []pairTest{c.underpriced(), c.uncovered()} {
			want := c.testAllPairs(test)
			if !slices.Equal(c.screenPairs(test), want) {
				t.Fatalf("seed %d, test %d: screening and all pairs find different sources", seed, kind)
			}
			for _, faulty := range want {
				verdicts[faulty]++
			}
		}
	}
	if min(verdicts[false], verdicts[true]) < 1000 {
		t.Errorf("the verdicts are one-sided: %v", verdicts)
	}
}
