package main

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"

	"github.com/otnode/otnode/engine"
)

// growth is a way to fill a node's budget by batches. To keep the solves short, one side stays small,
// or the points have no weight or no allowed pair.
type growth struct {
	name  string
	start func(*rand.Rand) engine.Problem
	// insert makes the point with that number. A batch of most points is over some limit.
	insert func(r *rand.Rand, number int) engine.Update
	most   int
}

func byPosition(name string, dimensions, most int, id func(int) string) growth {
	return growth{
		name:  name,
		start: func(r *rand.Rand) engine.Problem { return scatter(r, 2, dimensions) },
		insert: func(r *rand.Rand, number int) engine.Update {
			return engine.Update{Op: engine.Insert, Side: engine.Source, ID: id(number), Position: position(r, dimensions)}
		},
		most: most,
	}
}

func shortID(number int) string { return "p" + strconv.Itoa(number) }

// longID has the most bytes that an ID may have.
func longID(number int) string { return fmt.Sprintf("%s%08d", strings.Repeat("x", 248), number) }

// partners is the number of targets in the growth by listed pairs.
const partners = 200

var growths = []growth{
	byPosition("rows of 784 columns", 784, 2800, shortID),
	byPosition("long IDs in the plane", 2, 64_000, longID),
	{
		name: "a full matrix",
		start: func(*rand.Rand) engine.Problem {
			return engine.Problem{Metric: engine.Matrix, Sources: make([]engine.Point, 1), Targets: make([]engine.Point, 1), Costs: [][]engine.Cost{{1}}}
		},
		insert: func(_ *rand.Rand, number int) engine.Update {
			side := []engine.Side{engine.Source, engine.Target}[number%2]
			return engine.Update{Op: engine.Insert, Side: side, ID: shortID(number), Costs: map[string]engine.Cost{}}
		},
		most: 4096,
	},
	{
		name: "listed pairs",
		start: func(*rand.Rand) engine.Problem {
			return engine.Problem{Metric: engine.Matrix, Sources: make([]engine.Point, 1), Targets: make([]engine.Point, partners), Pairs: []engine.Pair{}}
		},
		insert: func(r *rand.Rand, number int) engine.Update {
			costs := map[string]engine.Cost{}
			for target := range partners {
				costs[strconv.Itoa(target)] = engine.Cost(r.IntN(1000))
			}
			return engine.Update{Op: engine.Insert, Side: engine.Source, ID: shortID(number), Costs: costs, Weight: new(0.0)}
		},
		most: 4096,
	},
}

// batch inserts count points, from the one with that number.
func (g growth) batch(r *rand.Rand, from, count int) (b engine.Batch) {
	for i := range count {
		b.Updates = append(b.Updates, g.insert(r, from+i))
	}
	return b
}

// stranded is an infeasible fleet whose IDs are as long as UUIDs, so that each result names 100 of them.
func stranded(r *rand.Rand) engine.Problem {
	p := engine.Problem{Mass: engine.Partial, MaxCost: new(1.0)}
	for i := range 110 {
		p.Sources = append(p.Sources, engine.Point{ID: fmt.Sprintf("%018x%018x", r.Uint64(), r.Uint64()), Position: position(r, 2)})
		if i < 100 {
			p.Targets = append(p.Targets, engine.Point{ID: fmt.Sprintf("%018x%018x", r.Uint64(), r.Uint64()), Position: engine.Position{9, 9}})
		}
	}
	return p
}
