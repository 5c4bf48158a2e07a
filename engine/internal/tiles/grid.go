package tiles

import (
	"math"
	"slices"

	"github.com/otnode/otnode/engine/internal/kernel"
)

// grid says how points are rounded. Each point belongs to the group of the nearest
// centre, and what is rounded is its offset from that centre. Most data needs one
// group. More keep the offsets short where clusters lie far apart, or where one
// coordinate dwarfs the others. Any grid gives true bounds, and a poor one weak ones.
type grid struct {
	// dims is the number of coordinates, and codes that number with its padding.
	dims, codes int
	manhattan   bool
	centres     []centre
	// packed holds the centres' positions again, for kernel.Distances.
	packed []kernel.Position
	// top is the greatest code. It is 127, unless a sum of products could overflow.
	top float64
	// slack is many times the relative error of any sum over the coordinates.
	slack float64
}

type centre struct {
	at []float64
	// apart holds the squared distance to each centre.
	apart []float64
	// step is the distance between the codes of this group, under the Manhattan norm.
	step float64
}

const (
	mostGroups = 32
	// A group is added only if, with those after it, it would cut the typical squared
	// offset by this factor.
	worthAGroup = 3
)

// fitGrid chooses centres for a sample of the points.
func fitGrid(sample []kernel.Position, manhattan bool) *grid {
	if len(sample) == 0 {
		return &grid{}
	}
	dims := sample[0].Dims()
	g := &grid{
		dims: dims, codes: (dims + kernel.Quad - 1) &^ (kernel.Quad - 1), manhattan: manhattan,
		top:   min(127, math.Floor(math.Sqrt(math.MaxInt32/float64(dims)))),
		slack: float64(dims+64) * 0x1p-48,
	}
	splits := splitFarthestFirst(sample)
	finest := splits[len(splits)-1].typical
	chosen := slices.IndexFunc(splits, func(s split) bool { return s.typical <= worthAGroup*finest })
	for group := range chosen + 1 {
		var members []kernel.Position
		for i, p := range sample {
			// A stray point would drag the centre away from all the others.
			if s := splits[chosen]; s.group[i] == group && s.squares[i] <= 4*s.typical {
				members = append(members, p)
			}
		}
		g.addCentre(members)
	}
	for i := range g.centres {
		g.centres[i].apart = squaresTo(g.centres[i].at, g.packed, nil)
	}
	return g
}

// split gives each point of a sample its nearest seed, and its squared distance
// from that seed. Nine tenths of those are within typical.
type split struct {
	group   []int
	squares []float64
	typical float64
}

// splitFarthestFirst returns the splits by one seed, by two, and so on. Each new
// seed is the point that is furthest from those before it.
func splitFarthestFirst(sample []kernel.Position) (splits []split) {
	seed := 0
	for group := range min(mostGroups, 1+len(sample)/8) {
		s := split{group: make([]int, len(sample)), squares: squaresTo(sample[seed].Floats(nil), sample, nil)}
		for i := 0; group > 0 && i < len(sample); i++ {
			s.group[i] = group
			if before := splits[group-1]; before.squares[i] <= s.squares[i] {
				s.group[i] = before.group[i]
				s.squares[i] = before.squares[i]
			}
		}
		sorted := slices.Clone(s.squares)
		slices.Sort(sorted)
		s.typical = sorted[len(sorted)*9/10]
		splits = append(splits, s)
		seed = slices.Index(s.squares, sorted[len(sorted)-1])
	}
	return splits
}

// addCentre adds the mean of one or more points.
func (g *grid) addCentre(members []kernel.Position) {
	first := members[0].Floats(nil)
	c := centre{at: slices.Clone(first), step: underflow}
	var x []float64
	for _, p := range members {
		x = p.Floats(x)
		for k := range x {
			c.at[k] += (x[k] - first[k]) / float64(len(members))
		}
	}
	for i := 0; g.manhattan && i < len(members); i++ {
		x = members[i].Floats(x)
		for k := range x {
			c.step = max(c.step, math.Abs(x[k]-c.at[k])/g.top)
		}
	}
	g.centres = append(g.centres, c)
	g.packed = append(g.packed, kernel.NewPosition(c.at))
}

// squaresTo returns the squared distances from x to some positions, in buffer.
func squaresTo(x []float64, positions []kernel.Position, buffer []float64) []float64 {
	buffer = buffer[:0]
	var sums [kernel.Gathered]float64
	for some := range slices.Chunk(positions, kernel.Gathered) {
		kernel.Distances(&sums, x, some, false)
		buffer = append(buffer, sums[:len(some)]...)
	}
	return buffer
}
