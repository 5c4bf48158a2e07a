// Package drift says whether two tables differ by more than chance, and where. It holds all
// of the statistics: of a comparison of two tables, of a monitor of a window of rows, and of
// the test and the explanation of one problem's cost. docs/drift-reference.md describes them.
package drift

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
)

// Method chooses what a verdict goes by.
type Method string

// The methods. The zero value means WholeTable.
const (
	// WholeTable tests each column, the columns together, and the cost.
	WholeTable Method = "table"
	// CostAlone tests the cost of the numeric columns, in their own units.
	CostAlone Method = "cost"
)

// Request is a comparison of two tables.
type Request struct {
	Reference, Current Table
	// Problem has the metric and any other settings of the cost, and no points.
	Problem  engine.Problem
	Method   Method
	Settings wire.TestSettings
	// Sample is as for Sampling.Rows.
	Sample *int
	Top    int
	// Standardize gives every coordinate of the cost the same spread. Shifts keep their own units.
	Standardize bool
	Limits      engine.Limits
}

// Sampling returns the sampling with which the request's tables are to be read.
func (r Request) Sampling() Sampling { return Sampling{r.Sample, r.Settings.Seed} }

// Check refuses a request whose settings are wrong. It does not need the tables.
func (r Request) Check() error {
	switch {
	case r.Standardize && r.Problem.Metric == engine.Haversine:
		return invalid("haversine takes degrees, so leave out standardize")
	case r.Method != "" && r.Method != WholeTable && r.Method != CostAlone:
		return invalid("test is %.40q; use %s or %s", r.Method, WholeTable, CostAlone)
	case r.Sample != nil && *r.Sample < 0:
		return invalid("sample is %d; give a number of rows, or 0 for all", *r.Sample)
	}
	return cmp.Or(Check(r.Settings), CheckTop(r.Top))
}

// Comparison is the verdict on two tables.
type Comparison struct {
	Drift  bool    `json:"drift"`
	PValue float64 `json:"p_value"`
	// EnoughRows is false if no rows, however unlike, could reach the level.
	EnoughRows bool `json:"enough_rows"`
	// Columns come most drifted first. Under CostAlone there are none, and Joint is the cost's.
	Columns []wire.ColumnVerdict `json:"columns"`
	Joint   wire.JointVerdict    `json:"joint"`
	Ignored []wire.IgnoredColumn `json:"ignored"`
	Method  Method               `json:"test"`
	wire.TestSettings

	// These count, in the reference and in the current table: all rows, those whose columns
	// were tested, those that were chosen for the cost, and those of them that have a cost.
	Rows     [2]int `json:"rows"`
	Sampled  [2]int `json:"sampled"`
	Solved   [2]int `json:"solved"`
	Complete [2]int `json:"complete"`

	// Cost and Threshold are nil, and the lists are empty, if a side has no complete row of
	// numbers. Version is that of a first solve.
	Version   uint64   `json:"version"`
	Cost      *float64 `json:"cost"`
	Threshold *float64 `json:"threshold"`
	wire.Drivers
	// Shuffled holds the permutations' costs, in rising order.
	Shuffled []float64 `json:"-"`
}

// parts divide the level between three tests, as Bonferroni's correction allows. A test whose
// part is 0 is left out.
type parts struct{ columns, cost, joint float64 }

// partsFor chooses the parts from the pooled rows, so whatever side each is on. Cost is nil if
// there is none. The cost has a large part because it alone sees how large the numbers are.
func partsFor(p *pool, cost *costTest) parts {
	chosen := parts{columns: 2, cost: 2, joint: 1}
	if cost == nil {
		chosen.cost = 0
	} else if p.isLikeImages() {
		// The joint cost would only repeat the cost, which is the best test of such rows.
		chosen = parts{columns: 1, cost: 4}
	}
	// A lone value has no relation to others.
	if p.dimensions() == 1 {
		chosen.joint = 0
	}
	whole := chosen.columns + chosen.cost + chosen.joint
	return parts{chosen.columns / whole, chosen.cost / whole, chosen.joint / whole}
}

// Compare gives the verdict on two tables.
func Compare(ctx context.Context, r Request) (Comparison, error) {
	c := Comparison{
		Method: cmp.Or(r.Method, WholeTable), TestSettings: r.Settings, Version: 1, Columns: []wire.ColumnVerdict{},
		Rows:    [2]int{r.Reference.Total, r.Current.Total},
		Drivers: Explain(wire.Certificate{}, 0).Drivers,
	}
	if err := r.Check(); err != nil {
		return c, err
	}
	p, err := newPool(r.Reference, &r.Current)
	if err != nil {
		return c, err
	}
	c.Ignored = p.ignored
	c.Sampled = [2]int{p.references, len(p.rows) - p.references}
	solved := r.Sampling().solvedRows(p, [2]int{r.Reference.rowsInCost(), r.Current.rowsInCost()})
	for _, row := range solved {
		c.Solved[p.sideOf(row)]++
	}

	var cost *costTest
	if problem, ok := p.costProblem(r.Problem, solved); ok {
		tested, err := testCost(ctx, problem, r)
		if err != nil {
			return c, err
		}
		cost = &tested
		c.Cost = &cost.Cost
		c.Threshold = &cost.Threshold
		c.Drivers = cost.Drivers
		c.Shuffled = cost.shuffled
		c.Complete = [2]int{len(problem.Sources), len(problem.Targets)}
	}
	switch {
	case c.Method == WholeTable:
		err = c.judgeTable(ctx, r, p, cost)
	case cost == nil:
		err = invalid("there is no cost to test, since a table has no row with a number in every numeric column; test the whole table instead")
	default:
		c.EnoughRows = leastPValue(c.Complete[0], c.Complete[1]) <= c.Level
		c.PValue = cost.PValue
		c.Drift = cost.Drift
		c.Joint = wire.JointVerdict{PValue: &cost.PValue, Drift: cost.Drift}
	}
	return c, err
}

// judgeTable fills in the verdicts of WholeTable. Cost is nil if there is none.
func (c *Comparison) judgeTable(ctx context.Context, r Request, p *pool, cost *costTest) error {
	trials := columnTrials(c.Level)
	if need := 8 * int64(trials) * int64(p.dimensions()+len(p.columns)); r.Limits.Memory > 0 && need > r.Limits.Memory {
		return wire.Errorf(engine.LimitExceeded, "the test of %d columns needs %d bytes of memory and the limit is %d; use a higher level, or fewer columns", p.dimensions(), need, r.Limits.Memory)
	}
	e := learnBins(p, indices(len(p.rows)), func(sorted []float64) bins { return rankBins(sorted, len(p.rows)) })
	d := dealer{encoding: e, codes: e.encodePool(p), references: p.references, weights: p.relativeWeights()}
	d.all = e.tallyOf(d.codes)
	e.learnScores(d.all, len(p.rows))
	test, err := d.testColumns(ctx, trials, c.Seed)
	if err != nil {
		return err
	}

	part := partsFor(p, cost)
	// Random permutations can miss the few that tie with tiny sides as they are, and so give a
	// p-value that all permutations together would not.
	least := leastPValue(p.references, len(p.rows)-p.references)
	corrected := func(pValue, share float64) float64 {
		// Rounding keeps a p-value that is exactly the level from passing it by a last digit.
		return min(1, math.Round(1e12*max(pValue, least)/share)/1e12)
	}

	// The costs take many solves, so each is left out once the verdict no longer depends on it.
	together := corrected(test.sum, part.columns)
	tryCost := func(problem engine.Problem, share float64) error {
		pValue, err := costPValue(ctx, problem, r, share)
		together = min(together, corrected(pValue, share))
		return err
	}
	switch {
	case cost == nil:
	case reaching(r.Settings, part.cost) == r.Settings:
		together = min(together, corrected(cost.PValue, part.cost))
	case together > c.Level:
		// The cost's own test had too few permutations to reach its part of the level.
		err = tryCost(cost.problem, part.cost)
	}
	if part.joint > 0 && together > c.Level && err == nil {
		rows := r.Sampling().solvedRows(p, [2]int{jointSample, jointSample})
		err = tryCost(d.jointProblem(rows), part.joint)
	}
	if err != nil {
		return err
	}
	c.Joint = wire.JointVerdict{PValue: &together, Drift: together <= c.Level}

	sides := [2]tally{e.newTally(), e.newTally()}
	d.deal(sides, indices(len(p.rows)), false)
	columns := e.describe(sides[0], sides[1])
	for i := range columns {
		columns[i].PValue = new(corrected(test.columns[i], part.columns))
		columns[i].Drift = *columns[i].PValue <= c.Level
	}
	c.Columns = byScore(columns, test.scores)
	slices.SortStableFunc(c.Columns, func(a, b wire.ColumnVerdict) int { return cmp.Compare(*a.PValue, *b.PValue) })

	c.PValue = min(together, *c.Columns[0].PValue)
	c.Drift = c.PValue <= c.Level
	c.EnoughRows = corrected(0, part.columns) <= c.Level
	return nil
}

// reaching returns settings with enough permutations to reach a share of their level.
func reaching(s wire.TestSettings, share float64) wire.TestSettings {
	needed := math.Ceil(1/(share*s.Level)-tie) - 1
	s.Permutations = max(s.Permutations, int(min(needed, MaxPermutations)))
	return s
}

// jointProblem places some of the rows by their normal scores and indicators.
func (d *dealer) jointProblem(rows []int) (p engine.Problem) {
	for _, row := range rows {
		point := engine.Point{Position: d.position(d.codes[row])}
		if d.weights != nil {
			point.Weight = &d.weights[row]
		}
		if row < d.references {
			p.Sources = append(p.Sources, point)
		} else {
			p.Targets = append(p.Targets, point)
		}
	}
	return p
}

// costPValue tests a problem's cost at a share of the request's level. It first tries a few of
// the permutations, which usually show that all of them could not reach it.
func costPValue(ctx context.Context, p engine.Problem, r Request, share float64) (float64, error) {
	if err := (engine.Limits{Memory: r.Limits.Memory}).CheckProblem(p); err != nil {
		return 0, err
	}
	in, err := engine.NewContext(ctx, p)
	if err != nil {
		return 0, err
	}
	all := reaching(r.Settings, share)
	few := wire.TestSettings{Permutations: 9, Level: 0.5, Seed: all.Seed}
	test, _, err := Test(ctx, p, in.Result(), few, r.Limits.Memory)
	asDear := int(math.Round(test.PValue*float64(1+few.Permutations))) - 1
	if err != nil || asDear > 0 && pValue(asDear, all.Permutations) > share*all.Level+tie {
		return test.PValue, err
	}
	test, _, err = Test(ctx, p, in.Result(), all, r.Limits.Memory)
	return test.PValue, err
}

// leastPValue is the lowest that an exact permutation test can give for sides of these sizes:
// the share of all deals that one is, or two if the sides can change places.
func leastPValue(n, m int) float64 {
	least := 1.0
	for k := 1; k <= min(n, m) && least > 0; k++ {
		least *= float64(k) / float64(max(n, m)+k)
	}
	if n == m {
		return 2 * least
	}
	return least
}
