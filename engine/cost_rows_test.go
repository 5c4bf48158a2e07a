package engine_test

import (
	"errors"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"strconv"
	"testing"

	"github.com/otnode/otnode/engine"
)

func TestNewPairsForAWholeSideLeaveNoOldOnes(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	points := make([]engine.Point, 30)
	in, err := engine.New(engine.Problem{Metric: engine.Matrix, Mass: engine.Maximal, Sources: points, Targets: points, Pairs: []engine.Pair{}})
	if err != nil {
		t.Fatal(err)
	}
	for round := range 8 {
		// The first source is deleted, and each other gets three new pairs.
		sources, targets := in.IDs()
		batch := engine.Batch{Partners: targets, Updates: []engine.Update{{Op: engine.Delete, Side: engine.Source, ID: sources[0]}}}
		var want []engine.Pair
		for _, id := range sources[1:] {
			row := new(engine.CostRow)
			for _, place := range slices.Sorted(slices.Values(random.Perm(len(targets))[:3])) {
				cost := engine.Cost(random.Float64())
				row.Partners = append(row.Partners, int32(place))
				row.Costs = append(row.Costs, cost)
				want = append(want, engine.Pair{Source: id, Target: strconv.Itoa(place), Cost: cost})
			}
			batch.Updates = append(batch.Updates, engine.Update{Op: engine.Move, Side: engine.Source, ID: id, Row: row, ReplaceCosts: true})
		}
		before := in.Problem()
		if _, _, err := in.ApplyWith(batch, engine.Options{DryRun: true}); err != nil || !reflect.DeepEqual(in.Problem(), before) {
			t.Fatalf("round %d: a dry run gave %v, or changed the problem", round, err)
		}
		if _, err := in.Apply(batch); err != nil {
			t.Fatal(err)
		}
		after := in.Problem()
		if !slices.Equal(after.Pairs, want) || in.Shape().Pairs != len(want) {
			t.Fatalf("round %d: the %d pairs are %v, want %v", round, in.Shape().Pairs, after.Pairs, want)
		}
		if err := engine.Verify(after, in.Plan(), in.Potentials()); err != nil {
			t.Fatalf("round %d: %v", round, err)
		}
	}
}

func TestARowWithNoPartnersHasThoseOfItsBatch(t *testing.T) {
	in, err := engine.New(engine.Problem{Metric: engine.Matrix, Sources: make([]engine.Point, 1), Targets: make([]engine.Point, 3), Costs: [][]engine.Cost{{1, 2, 3}}})
	if err != nil {
		t.Fatal(err)
	}
	move := func(costs ...engine.Cost) error {
		update := engine.Update{Op: engine.Move, Side: engine.Source, ID: "0", Row: &engine.CostRow{Costs: costs}}
		_, err := in.Apply(engine.Batch{Partners: []string{"2", "0"}, Updates: []engine.Update{update}})
		return err
	}
	if err := move(7, 8); err != nil {
		t.Fatal(err)
	}
	for code, costs := range map[engine.Code][]engine.Cost{engine.DimensionMismatch: {5}, engine.InvalidNumber: {5, engine.Cost(math.NaN())}} {
		if refusal, ok := errors.AsType[*engine.Error](move(costs...)); !ok || refusal.Code != code {
			t.Errorf("%v gave %v, want %s", costs, refusal, code)
		}
	}
	if got := in.Problem().Costs[0]; !slices.Equal(got, []engine.Cost{8, 2, 7}) {
		t.Errorf("the costs are %v", got)
	}
}
