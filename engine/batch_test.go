package engine

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"testing"
)

// BenchmarkBatch moves some of 2,000+2,000 points anywhere, by pivots and by a
// solve from scratch. Where the two meet is the threshold of cheaperAfresh.
func BenchmarkBatch(b *testing.B) {
	const n = 2000
	r := rand.New(rand.NewPCG(1, 1))
	for _, dims := range []int{2, 50} {
		draw := func() Position {
			p := make(Position, dims)
			for k := range p {
				p[k] = r.Float64()
			}
			return p
		}
		var p Problem
		for range n {
			p.Sources, p.Targets = append(p.Sources, Point{Position: draw()}), append(p.Targets, Point{Position: draw()})
		}
		in, err := New(p)
		if err != nil {
			b.Fatal(err)
		}
		b.Run(fmt.Sprintf("dims=%d/afresh", dims), func(b *testing.B) {
			for b.Loop() {
				in.solveAt(in.exponent)
			}
		})
		for _, op := range []Op{Move, Reweight} {
			for _, size := range []int{64, 256, 1024} {
				b.Run(fmt.Sprintf("dims=%d/%s=%d", dims, op, size), func(b *testing.B) {
					for b.Loop() {
						updates := make([]Update, size)
						for i := range updates {
							if updates[i] = (Update{Op: op, Side: Source, ID: strconv.Itoa(r.IntN(n))}); op == Move {
								updates[i].Position = draw()
							} else {
								updates[i].Weight = new(float64(r.IntN(200)) / 100)
							}
						}
						c, err := in.stage(updates)
						if err != nil {
							b.Fatal(err)
						}
						s, old := in.record(c), in.measure
						in.measure = in.newMeasure()
						if _, done := in.pivotTo(s, old); !done {
							b.Fatal("the batch was not made by pivots")
						}
					}
				})
			}
		}
	}
}
