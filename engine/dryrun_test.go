package engine_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"runtime"
	"sync/atomic"
	"testing"

	"github.com/otnode/otnode/engine"
)

// fuse is a context that ends once it has been asked so many times.
type fuse struct {
	context.Context
	left *atomic.Int64
}

func (f fuse) Err() error {
	if f.left.Add(-1) < 0 {
		return context.Canceled
	}
	return nil
}

// scatterer makes random points and updates, by position or, with no dimensions, by costs.
type scatterer struct {
	*rand.Rand
	dims, points int
}

func (s scatterer) position() (p engine.Position) {
	for range s.dims {
		p = append(p, s.Float64())
	}
	return p
}

func (s scatterer) problem(mass engine.MassMode) engine.Problem {
	p := engine.Problem{Mass: mass}
	for range s.points {
		p.Sources = append(p.Sources, engine.Point{Position: s.position()})
		p.Targets = append(p.Targets, engine.Point{Position: s.position()})
		if s.dims == 0 {
			p.Metric = engine.Matrix
			row := make([]engine.Cost, s.points)
			for j := range row {
				row[j] = engine.Cost(s.Float64())
			}
			p.Costs = append(p.Costs, row)
		}
	}
	return p
}

func (s scatterer) batch(moves, inserts int) (b engine.Batch) {
	for i := range moves + inserts {
		u := engine.Update{Op: engine.Move, Side: engine.Source, ID: fmt.Sprint(s.IntN(s.points)), Position: s.position()}
		if i >= moves {
			u.Op, u.ID = engine.Insert, fmt.Sprint("new", s.Uint64())
		}
		if i%2 == 1 {
			u.Side = engine.Target
		}
		if s.dims == 0 {
			u.Costs = map[string]engine.Cost{fmt.Sprint(s.IntN(s.points)): engine.Cost(s.Float64() / 50)}
		}
		b.Updates = append(b.Updates, u)
	}
	return b
}

func TestADryRunThatIsStoppedLeavesNoTrace(t *testing.T) {
	for _, dims := range []int{0, 1, 2, 9} {
		s := scatterer{rand.New(rand.NewPCG(1, uint64(dims))), dims, 60}
		problem := s.problem([]engine.MassMode{engine.Partial, engine.Normalize}[dims%2])
		in, _ := engine.New(problem)
		twin, err := engine.New(problem)
		if err != nil {
			t.Fatal(err)
		}
		stopped := 0
		for step := range 60 {
			ctx := fuse{t.Context(), new(atomic.Int64)}
			ctx.left.Store(s.Int64N(1 << s.IntN(8)))
			_, _, err := in.DryRun(ctx, s.batch(1<<s.IntN(7), s.IntN(2)<<s.IntN(9)), engine.Options{Changes: true})
			if errors.Is(err, context.Canceled) {
				stopped++
			} else if err != nil {
				t.Fatal(err)
			}
			next := s.batch(1, step%2)
			got, gotChanges, _ := in.ApplyWith(next, engine.Options{Changes: true})
			want, wantChanges, _ := twin.ApplyWith(next, engine.Options{Changes: true})
			if !reflect.DeepEqual(got, want) || !reflect.DeepEqual(gotChanges, wantChanges) || in.Digest() != twin.Digest() {
				t.Fatalf("%d dimensions, step %d: after a dry run that gave %v, the result is %+v and not %+v", dims, step, err, got, want)
			}
		}
		// A line is sorted, which is too quick to be stopped.
		if stopped < 10 && dims != 1 {
			t.Errorf("%d dimensions: only %d dry runs were stopped", dims, stopped)
		}
	}
}

func TestALargeDryRunGivesItsMemoryBack(t *testing.T) {
	heap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	s := scatterer{rand.New(rand.NewPCG(1, 1)), 0, 1}
	in, err := engine.New(s.problem(engine.Partial))
	if err != nil {
		t.Fatal(err)
	}
	before := heap()
	// The costs of 800+800 points take 10 MB.
	if _, _, err := in.DryRun(t.Context(), s.batch(0, 1600), engine.Options{}); err != nil {
		t.Fatal(err)
	}
	if kept := heap() - before; kept > 1<<20 {
		t.Errorf("an instance of two points keeps %d bytes", kept)
	}
	runtime.KeepAlive(in)
}
