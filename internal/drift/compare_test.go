package drift

import (
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
)

func TestTheVerdictKeepsToItsLevel(t *testing.T) {
	const trials, level = 30, 0.25
	for name, weigh := range map[string]func(row Row) *float64{
		"no weights":          func(Row) *float64 { return nil },
		"weights by age":      func(row Row) *float64 { return new(math.Pow(0.8, float64(row.Number))) },
		"weights by position": func(row Row) *float64 { return new(math.Exp(row.Cells[0].(float64))) },
	} {
		random, alarms := rand.New(rand.NewPCG(1, 2)), 0.0
		for trial := range int64(trials) {
			r := Request{Settings: wire.TestSettings{Permutations: 19, Level: level, Seed: trial}}
			r.Reference = tableOf(draw(random, 24, nil), []string{"height", "paid", "visits"})
			r.Current = tableOf(draw(random, 10, nil), []string{"height", "paid", "visits"})
			for _, rows := range [][]Row{r.Reference.Rows, r.Current.Rows} {
				for i := range rows {
					rows[i].Weight = weigh(rows[i])
				}
			}
			if compareTables(t, r).Drift {
				alarms++
			}
		}
		if alarms == 0 || alarms > trials*level {
			t.Errorf("%s: %v false alarms in %d trials at level %v", name, alarms, trials, level)
		}
	}
}

func TestEachChangeIsFoundAndNamed(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	reference, quick := draw(random, 200, nil), wire.TestSettings{Permutations: 19, Level: 0.2}
	reference[0]["height"] = 1e12 // which must hide nothing
	for _, name := range slices.Sorted(maps.Keys(changes)) {
		c := compareTables(t, Request{Reference: table(reference), Current: table(draw(random, 140, changes[name])), Settings: quick})
		if first := c.Columns[0]; !c.Drift || first.Name != name || !first.Drift || c.Columns[1].Drift || *first.PValue < c.PValue {
			t.Errorf("after a change of %s, p is %v and the columns begin %+v", name, c.PValue, c.Columns[:2])
		}
	}
	c := compareTables(t, Request{Reference: table(reference), Current: table(draw(random, 200, reverseCorrelation))})
	if !c.Drift || !c.Joint.Drift || c.Columns[0].Drift {
		t.Errorf("a reversed correlation gives p = %v, and first %+v", c.PValue, c.Columns[0])
	}
}

func TestOnlyManyNumbersOfOneScaleAreLikeImages(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	for name, change := range map[string]func(wire.Row){
		"":               func(wire.Row) {},
		"a large column": func(row wire.Row) { row["income"] = 1e4 * random.Float64() },
		"a category":     func(row wire.Row) { row["paid"] = "cash" },
	} {
		rows := make([]wire.Row, 20)
		for i := range rows {
			rows[i] = wire.Row{}
			for pixel := range 100 {
				rows[i][fmt.Sprint("p", pixel)] = random.Float64()
			}
			change(rows[i])
		}
		p, err := newPool(table(rows), nil)
		if err != nil || p.isLikeImages() != (name == "") {
			t.Errorf("with %q, the answer is wrong (%v)", name, err)
		}
	}
}

func TestWeightsCountInTheColumns(t *testing.T) {
	rows := draw(rand.New(rand.NewPCG(5, 6)), 100, nil)
	r := Request{Reference: tableOf(rows, []string{"paid"}), Current: tableOf(rows, []string{"paid"})}
	for i, row := range r.Current.Rows {
		if row.Cells[0] == "card" {
			r.Current.Rows[i].Weight = new(0.05)
		}
	}
	if c := compareTables(t, r); !c.Drift || c.Cost != nil || c.Columns[0].Histogram[0].Current > 0.1 {
		t.Errorf("got %+v", c)
	}
}

// The engine solves the same transport in another way.
func TestWassersteinIsTheCostOfTransport(t *testing.T) {
	random := rand.New(rand.NewPCG(7, 8))
	var a, b, points []float64
	p := engine.Problem{Metric: engine.Manhattan}
	for i := range 12 {
		x, from, to := float64(i)+random.Float64(), float64(random.IntN(5)), float64(random.IntN(9))
		a, b, points = append(a, from), append(b, to), append(points, x)
		p.Sources = append(p.Sources, engine.Point{Position: engine.Position{x, 0}, Weight: &from})
		p.Targets = append(p.Targets, engine.Point{Position: engine.Position{x, 0}, Weight: &to})
	}
	in, err := engine.New(p)
	if err != nil {
		t.Fatal(err)
	}
	if got, want := wasserstein(a, b, points), *in.Result().Cost; !near(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	// Each cell is 5 from the 15 or 25 that its margins lead to.
	if got, want := chi([]float64{10, 30}, []float64{20, 20}), math.Sqrt(2*25.0/15+2*25.0/25); !near(got, want) {
		t.Errorf("chi is %v, want %v", got, want)
	}
}

func TestWhatAColumnIsTakenFor(t *testing.T) {
	random := rand.New(rand.NewPCG(9, 10))
	number := func(int) any { return random.Float64() }
	count := func(row int) any { return float64(100 + row) }
	cycle := func(cells ...any) func(int) any { return func(row int) any { return cells[row%len(cells)] } }
	for _, c := range []struct {
		name, want string
		cell       func(row int) any
	}{
		{"userID", "IDs", cycle(1.0, 2.0)},
		{"Unnamed: 0", "IDs", number},
		{"n", "IDs", count},
		{"x", "number", count},
		{"order_no", "IDs", func(row int) any { return float64(row * 37 % 101) }},
		{"paid", "number", cycle(0.0, 1.0)},
		{"paid", "category", cycle("True", false, 1.0)},
		{"label", "number", cycle(3.0, 1.0, 2.0)},
		{"rooms", "category", cycle(1.0, 2.0, "3+")},
		{"size", "number", func(row int) any { return cycle("?", random.Float64(), random.Float64())(row) }},
		{"size", "number", func(row int) any { return cycle("?", fmt.Sprint(random.Float64()), "1.5")(row) }},
		{"grade", "category", cycle("1", "2", "3")},
		{"time", "category", cycle("Lunch", "Dinner")},
		{"time", "number", number},
		{"year", "times", func(row int) any { return float64(1990 + row/4) }},
		{"created_at", "times", number},
		{"when", "times", func(int) any { return 1.7e12 + 1e9*random.Float64() }},
		{"when", "times", cycle("2026-03-01T10:00:00Z", "3/1/26", "1 March 2026", "Mar 1, 2026", "10:30")},
		{"version", "category", cycle("1.2.3", "10-19", "May")},
		{"note", "IDs or free text", func(row int) any { return fmt.Sprint("note ", row) }},
		{"coupon", "empty", cycle(nil)},
		{"items", "lists of different lengths", cycle([]any{1.0}, []any{1.0, 2.0}, []any{1.0, 2.0, 3.0})},
		{"look", "vector", cycle([]any{1.0, 2.0}, nil)},
	} {
		var rows []wire.Row
		for row := range 40 {
			rows = append(rows, wire.Row{c.name: c.cell(row), "~": random.Float64()})
		}
		p, err := newPool(table(rows), nil)
		if err != nil {
			t.Fatal(err)
		}
		got := string(p.columns[0].Kind)
		if len(p.ignored) > 0 {
			got = p.ignored[0].Reason
		}
		if got != c.want {
			t.Errorf("%s, with cells such as %v, is taken for %s and not %s", c.name, rows[0][c.name], got, c.want)
		}
	}
}

func TestRoundingIsNoDrift(t *testing.T) {
	tenth := 0.1
	for _, pair := range [][2]float64{{0.3, tenth + 0.2}, {0.3, float64(float32(0.3))}, {0, tenth + 0.2 - 0.3}} {
		var sides [2][]wire.Row
		for side, value := range pair {
			for row := range 60 {
				sides[side] = append(sides[side], wire.Row{"fee": []float64{value, 1, 2}[row%3]})
			}
		}
		if c := compareTables(t, Request{Reference: table(sides[0]), Current: table(sides[1])}); c.PValue < 1 || *c.Cost != 0 {
			t.Errorf("%v gives p = %v and the cost %v", pair, c.PValue, *c.Cost)
		}
	}
}

func TestColumnsArePairedOrRefused(t *testing.T) {
	array := Table{Name: "array", ByPlace: true, Columns: []Column{{Name: "0"}, {Name: "1"}}, Rows: []Row{{Cells: []any{1.0, 5.0}}}, Total: 1}
	one := func(row wire.Row) Table { return table([]wire.Row{row}) }
	for _, pair := range [][2]Table{
		{array, one(wire.Row{"a": 1.0, "b": 2.0})},
		{array, one(wire.Row{"a": "text", "v": []any{1.0, 2.0}})},
		{one(wire.Row{"u": []any{1.0, 5.0}}), one(wire.Row{"v": []any{1.0, 2.0}, "id": 7.0})},
	} {
		if c := compareTables(t, Request{Reference: pair[0], Current: pair[1]}); c.Cost == nil || *c.Cost != 9 || c.EnoughRows {
			t.Errorf("%+v gives %+v", pair, c)
		}
	}
	for want, r := range map[string]Request{
		`has the column "b"`: {Reference: one(wire.Row{"a": 1.0}), Current: one(wire.Row{"a": 1.0, "b": 1.0})},
		"has no rows":        {Reference: array, Current: Table{}},
		`"a" (empty)`:        {Reference: one(wire.Row{"a": nil}), Current: one(wire.Row{"a": nil})},
		"no cost to test":    {Reference: one(wire.Row{"a": "x"}), Current: one(wire.Row{"a": "y"}), Method: CostAlone},
	} {
		r.Settings = Defaults()
		if _, err := Compare(t.Context(), r); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestASampleIsSeededEvenAndInOrder(t *testing.T) {
	sample := func(seed int64) (numbers []int, reads int) {
		var sampled Table
		next := func() (bool, error) { return sampled.Total < 100_000, nil }
		err := Sampling{Rows: new(1000), Seed: seed}.Fill(&sampled, 1, next, func() (Row, error) {
			reads++
			return Row{}, nil
		})
		if err != nil {
			t.Fatal(err)
		}
		for _, row := range sampled.Rows {
			numbers = append(numbers, row.Number)
		}
		return numbers, reads
	}
	first, reads := sample(1)
	again, _ := sample(1)
	other, _ := sample(2)
	if len(first) != 1000 || !slices.IsSorted(first) || !reflect.DeepEqual(first, again) || reflect.DeepEqual(first, other) {
		t.Errorf("got %v", first)
	}
	if median := first[500]; median < 45_000 || median > 55_000 || reads > 7000 {
		t.Errorf("the median row is %d, after %d reads", median, reads)
	}
}
