package workload

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"

	"github.com/otnode/otnode/engine"
)

// Kind is a kind of update.
type Kind string

// The kinds that change one or two points, on a random side.
const (
	// Ping moves one point by as little as a Tick does.
	Ping Kind = "ping"
	// Nudge adds Gaussian noise to one point.
	Nudge Kind = "nudge"
	// Replace deletes a point and inserts an unseen one of the same weight.
	Replace Kind = "replace"
	// Transfer moves 1% of one point's weight to another.
	Transfer Kind = "transfer"
	// Grow inserts an unseen point.
	Grow Kind = "grow"
	// Window is Replace of the oldest point, as in a sliding window.
	Window Kind = "window"
	// Jump moves a point to the position of an unseen one.
	Jump Kind = "jump"
	// Reweight gives a point a weight between 0.5 and 2.
	Reweight Kind = "reweight"
	// Shrink deletes a point. One side must have more than two.
	Shrink Kind = "shrink"
)

// The kinds that change many points in one batch. WindowOf gives more.
const (
	// Tick moves every source by a little Gaussian noise.
	Tick Kind = "tick"
	// Churn is a Tick that also replaces 2% of each side.
	Churn Kind = "churn"
	// Shift reweights every target of the frame data set, as its blob moves.
	Shift Kind = "shift"
)

// WindowOf returns the kind that replaces the k oldest targets in one batch, or
// all of them if there are fewer. Each new point takes the weight of an old one.
func WindowOf(k int) Kind { return Window + Kind(strconv.Itoa(k)) }

// Slide returns the k of a WindowOf(k), and zero for any other kind.
func (kind Kind) Slide() int {
	k, _ := strconv.Atoi(strings.TrimPrefix(string(kind), string(Window)))
	if k < 1 || kind != WindowOf(k) {
		return 0
	}
	return k
}

// Single reports whether the kind changes only one or two points.
func (kind Kind) Single() bool {
	return kind != Tick && kind != Churn && kind != Shift && kind.Slide() == 0
}

// Benchmarked lists the kinds that the benchmark times by default.
func Benchmarked() []Kind { return []Kind{Nudge, Replace, Transfer, Grow} }

// Mixed gives the kind of update i, from 0, in a stream that takes every kind in
// turn. Each Shrink follows a Grow, so there is always a point to spare.
func Mixed(i int) Kind {
	cycle := []Kind{Nudge, Replace, Transfer, Grow, Reweight, Jump, Shrink}
	return cycle[i%len(cycle)]
}

// Stream makes updates and keeps its own copy of the problem that they lead
// to, so that a solver can be checked against something it had no hand in.
type Stream struct {
	data Dataset
	// counts is the number of points that each side started with.
	counts map[engine.Side]int
	seed   uint64
	rand   *rand.Rand
	// A point's position and weight are replaced, never written through, so
	// problems, batches and forks can share them.
	points map[engine.Side][]engine.Point
	unseen map[engine.Side]int
	shifts int
}

// NewStream starts from the data set's first points at the given size. It makes
// sure that each side has the given number of unseen points left for updates.
func NewStream(data Dataset, size, unseen int, seed uint64) (*Stream, error) {
	if size < 2 {
		return nil, fmt.Errorf("a workload needs at least 2 points a side, not %d", size)
	}
	if data.capacity > 0 && size > data.capacity-unseen {
		return nil, fmt.Errorf("%s has %d points a side, too few for a size of %d and %d new points; use a smaller size or fewer updates", data.Name, data.capacity, size, unseen)
	}
	s := &Stream{
		data: data, seed: seed, rand: generator(seed, "updates", 0),
		counts: map[engine.Side]int{}, points: map[engine.Side][]engine.Point{}, unseen: map[engine.Side]int{},
	}
	s.counts[engine.Source], s.counts[engine.Target] = data.Counts(size)
	totals := map[engine.Side]float64{}
	for side, count := range s.counts {
		points := make([]engine.Point, count)
		for i := range points {
			points[i] = s.draw(side, s.weigh(side, i))
			totals[side] += *points[i].Weight
		}
		s.points[side] = points
	}
	if data.Mass == engine.Balanced {
		for _, p := range s.points[engine.Target] {
			*p.Weight *= totals[engine.Source] / totals[engine.Target]
		}
	}
	return s, nil
}

// Fork returns a copy whose random choices depend only on the seed and name.
func (s *Stream) Fork(name string) *Stream {
	fork := *s
	fork.rand = generator(s.seed, name, 0)
	fork.points, fork.unseen = map[engine.Side][]engine.Point{}, map[engine.Side]int{}
	for side, points := range s.points {
		fork.points[side], fork.unseen[side] = slices.Clone(points), s.unseen[side]
	}
	return &fork
}

// Problem returns the problem after every batch so far.
func (s *Stream) Problem() engine.Problem {
	return engine.Problem{
		Metric:  cmp.Or(s.data.Metric, engine.SqEuclidean),
		Mass:    cmp.Or(s.data.Mass, engine.Normalize),
		MaxCost: s.data.MaxCost,
		Seed:    int64(s.seed),
		Sources: slices.Clone(s.points[engine.Source]),
		Targets: slices.Clone(s.points[engine.Target]),
	}
}

// Next returns one batch of the given kind.
func (s *Stream) Next(kind Kind) engine.Batch {
	if kind.Single() {
		return engine.Batch{Updates: s.single(kind)}
	}
	var updates []engine.Update
	sources, targets := s.points[engine.Source], s.points[engine.Target]
	switch kind {
	case Tick:
		for i := range sources {
			updates = append(updates, s.jiggle(engine.Source, &sources[i], s.pingDeviation()))
		}
	case Churn:
		updates = s.churn()
	case Shift:
		s.shifts++
		for i := range targets {
			targets[i].Weight = s.weigh(engine.Target, i)
			updates = append(updates, engine.Update{Op: engine.Reweight, Side: engine.Target, ID: targets[i].ID, Weight: targets[i].Weight})
		}
	default:
		for range min(kind.Slide(), len(targets)) {
			updates = append(updates, s.replace(engine.Target, &targets[s.unseen[engine.Target]%len(targets)])...)
		}
	}
	return engine.Batch{Updates: updates}
}

func (s *Stream) single(kind Kind) []engine.Update {
	side, other := engine.Source, engine.Target
	if s.rand.IntN(2) == 1 {
		side, other = other, side
	}
	// A transfer needs two points.
	if kind == Shrink && len(s.points[side]) <= 2 {
		side = other
	}
	points := s.points[side]
	at := s.rand.IntN(len(points))
	if kind == Window {
		at = s.unseen[side] % len(points)
	}
	p := &points[at]

	var updates []engine.Update
	switch kind {
	case Ping:
		updates = []engine.Update{s.jiggle(side, p, s.pingDeviation())}
	case Nudge:
		updates = []engine.Update{s.jiggle(side, p, cmp.Or(s.data.nudge, s.spacing()))}
	case Replace, Window:
		updates = s.replace(side, p)
	case Transfer:
		to := &points[(at+1+s.rand.IntN(len(points)-1))%len(points)]
		amount := *p.Weight / 100
		p.Weight, to.Weight = new(*p.Weight-amount), new(*to.Weight+amount)
		updates = []engine.Update{{Op: engine.Transfer, Side: side, From: p.ID, To: to.ID, Amount: &amount}}
	case Grow:
		added := s.draw(side, new(1.0))
		s.points[side] = append(points, added)
		updates = []engine.Update{insertion(side, added)}
	case Jump:
		p.Position = s.draw(side, nil).Position
		updates = []engine.Update{{Op: engine.Move, Side: side, ID: p.ID, Position: p.Position}}
	case Reweight:
		p.Weight = new(0.5 + 1.5*s.rand.Float64())
		updates = []engine.Update{{Op: engine.Reweight, Side: side, ID: p.ID, Weight: p.Weight}}
	case Shrink:
		updates = []engine.Update{{Op: engine.Delete, Side: side, ID: p.ID}}
		s.points[side] = slices.Delete(points, at, at+1)
	default:
		panic("workload: unknown kind " + kind)
	}
	return updates
}

// spacing is about the distance between neighbouring sources in the unit square.
func (s *Stream) spacing() float64 { return 1 / math.Sqrt(float64(s.counts[engine.Source])) }

func (s *Stream) pingDeviation() float64 { return cmp.Or(s.data.tick, s.spacing()/10) }

func (s *Stream) jiggle(side engine.Side, p *engine.Point, deviation float64) engine.Update {
	p.Position = jitter(p.Position, deviation, s.rand)
	return engine.Update{Op: engine.Move, Side: side, ID: p.ID, Position: p.Position}
}

func (s *Stream) replace(side engine.Side, p *engine.Point) []engine.Update {
	retired := p.ID
	*p = s.draw(side, p.Weight)
	return []engine.Update{{Op: engine.Delete, Side: side, ID: retired}, insertion(side, *p)}
}

func (s *Stream) identify(side engine.Side, index int) draw {
	return draw{seed: s.data.seed, side: side, index: index, count: s.counts[side], shifts: s.shifts}
}

func (s *Stream) weigh(side engine.Side, index int) *float64 {
	if s.data.weight == nil {
		return new(1.0)
	}
	return new(s.data.weight(s.identify(side, index)))
}

// draw takes the side's next unseen point.
func (s *Stream) draw(side engine.Side, weight *float64) engine.Point {
	index := s.unseen[side]
	s.unseen[side]++
	return engine.Point{ID: strconv.Itoa(index), Position: s.data.position(s.identify(side, index)), Weight: weight}
}

func insertion(side engine.Side, p engine.Point) engine.Update {
	return engine.Update{Op: engine.Insert, Side: side, ID: p.ID, Position: p.Position, Weight: p.Weight}
}
