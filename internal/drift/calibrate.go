package drift

import (
	"context"
	"encoding/json"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/sched/pace"
)

// The bounds and the default of a monitor's settings.
const (
	MinWindow           = 10
	MaxWindow           = 10_000
	MinMonitorLevel     = 0.0001
	MaxMonitorLevel     = 0.25
	DefaultMonitorLevel = 0.01
	// MaxReferenceRows is how many rows of a reference a monitor learns from. Of more it
	// takes a sample.
	MaxReferenceRows = 50_000
)

// CheckMonitor refuses settings that are out of range.
func CheckMonitor(s wire.MonitorSettings) error {
	switch {
	case s.Window < MinWindow || s.Window > MaxWindow:
		return invalid("window is %d; use a whole number of rows from %d to %d", s.Window, MinWindow, MaxWindow)
	case s.Level != 0 && !(s.Level >= MinMonitorLevel && s.Level <= MaxMonitorLevel):
		return invalid("level is %g; give a chance from %g to %g, such as %g", s.Level, MinMonitorLevel, MaxMonitorLevel, DefaultMonitorLevel)
	}
	return nil
}

// heldOutRows is the least number of rows from which undrifted windows are drawn.
func heldOutRows(s wire.MonitorSettings) int { return max(s.Window, int(math.Ceil(1/s.Level-tie))) }

// Learn makes a monitor from a reference, with the problem of its instance. The same request
// gives the same monitor on every processor. Hold is told the bytes that the work needs, and
// may refuse them.
func Learn(ctx context.Context, request wire.NewMonitor, limits engine.Limits, hold func(bytes int64) error) (*Monitor, engine.Problem, error) {
	p, settings, err := readReference(request, limits, hold)
	if err != nil {
		return nil, engine.Problem{}, err
	}
	// The first part of the rows chooses the bins and gives the sources. The rest are held out:
	// they are as new to those choices as a later window will be.
	order := newRandom(0, splittingStream).Perm(len(p.rows))
	first := min(max(settings.Window, len(order)/4), len(order)-heldOutRows(settings))
	e := learnBins(p, order[:first], func(sorted []float64) bins { return fencedBins(sorted, settings.Window) })
	codes := pick(e.encodePool(p), order)
	c := calibrator{encoding: e, settings: settings, heldOut: codes[first:]}
	reference := e.tallyOf(c.heldOut)
	e.learnScores(reference, settings.Window)

	problem := engine.Problem{Sources: c.points(codes[:settings.Window]), Targets: []engine.Point{}}
	full := problem
	full.Targets = problem.Sources
	if err := limits.CheckProblem(full); err != nil {
		return nil, problem, err
	}
	trialBytes := 8 * int64(c.trials()) * int64(e.width())
	if err := hold(cellBytes*int64(len(p.rows))*int64(len(p.columns)) + trialBytes + full.Shape().Memory()); err != nil {
		return nil, problem, err
	}

	learned := model{Settings: settings, Features: e.features, Ignored: p.ignored, Reference: reference}
	trials, err := c.distanceTrials(ctx, reference)
	if err != nil {
		return nil, problem, err
	}
	learned.Scorer = fitScorer(e, trials)
	for _, column := range learned.Scorer {
		column.Distances[0] = scale{} // Empty cells have limits of their own.
	}
	highest, sums := learned.Scorer.scoreTrials(trials)
	// The highest score has to watch every column, so it gets most of the level.
	tenth := settings.Level / 10
	learned.Limits.Column = upperQuantile(highest, 7*tenth) + tie
	learned.Limits.Sum = upperQuantile(sums, tenth) + tie
	learned.Limits.Counts = c.learnCountLimits(reference, tenth)
	learned.Limits.Cost, err = c.costLimit(ctx, problem, tenth)
	if err != nil {
		return nil, problem, err
	}
	stored, err := json.Marshal(learned)
	return newMonitor(learned, stored), problem, err
}

// cellBytes is the memory that a cell of a reference takes while it is learned from.
const cellBytes = 48

// readReference checks a request, and gives the columns of its rows their kinds.
func readReference(request wire.NewMonitor, limits engine.Limits, hold func(int64) error) (*pool, wire.MonitorSettings, error) {
	settings, rows := request.Monitor, request.Rows
	if err := CheckMonitor(settings); err != nil {
		return nil, settings, err
	}
	if settings.Level == 0 {
		settings.Level = DefaultMonitorLevel
	}
	if needed := settings.Window + heldOutRows(settings); len(rows) < needed {
		return nil, settings, invalid("a window of %d at level %g needs a reference of at least %d rows, and this one has %d; give more rows, a smaller window or a higher level",
			settings.Window, settings.Level, needed, len(rows))
	}
	if len(rows) > MaxReferenceRows {
		places := newRandom(0, samplingStream).Perm(len(rows))[:MaxReferenceRows]
		slices.Sort(places)
		rows = pick(rows, places)
	}
	names := columnNames(rows)
	if limits.Dimensions > 0 && len(names) > limits.Dimensions {
		return nil, settings, wire.Errorf(engine.LimitExceeded, "%d columns are over the limit of %d; use fewer, or raise --max-dimensions", len(names), limits.Dimensions)
	}
	for _, name := range names {
		if limits.IDBytes > 0 && len(name) > limits.IDBytes {
			return nil, settings, wire.Errorf(engine.LimitExceeded, "the name of the column %.40q is over the limit of %d bytes; shorten it, or raise --max-id-bytes", name, limits.IDBytes)
		}
	}
	if err := hold(cellBytes * int64(len(rows)) * int64(len(names))); err != nil {
		return nil, settings, err
	}
	p, err := newPool(tableOf(rows, names), nil)
	if err != nil {
		return nil, settings, err
	}
	if limits.Dimensions > 0 && p.dimensions() > limits.Dimensions {
		return nil, settings, wire.Errorf(engine.LimitExceeded, "%d values a row are over the limit of %d; use fewer, or raise --max-dimensions", p.dimensions(), limits.Dimensions)
	}
	return p, settings, nil
}

// calibrator finds how far undrifted windows stray from a reference.
type calibrator struct {
	*encoding
	settings wire.MonitorSettings
	heldOut  [][]uint8
}

func (c *calibrator) points(rows [][]uint8) []engine.Point {
	points := make([]engine.Point, len(rows))
	for i, codes := range rows {
		points[i] = engine.Point{ID: strconv.Itoa(i), Position: c.position(codes)}
	}
	return points
}

// draw returns a window as a later one might be. The held-out rows are themselves only a
// sample, so each row that is drawn joins them and may be drawn again (Pólya's urn). That adds
// their own sampling error to the window's, as resampling them first would.
func (c *calibrator) draw(random *rand.Rand) [][]uint8 {
	window := make([][]uint8, c.settings.Window)
	for i := range window {
		if k := random.IntN(len(c.heldOut) + i); k < len(c.heldOut) {
			window[i] = c.heldOut[k]
		} else {
			window[i] = window[k-len(c.heldOut)]
		}
	}
	return window
}

// addStrays adds cells that the reference may have missed by chance: categories that it
// lacks, and numbers beyond its range. Each is given as often as it would be drawn if the
// held-out rows had one more like it.
func (c *calibrator) addStrays(window, reference tally, random *rand.Rand) {
	strays := func() (count float64) {
		for random.IntN(len(c.heldOut)+c.settings.Window) < c.settings.Window {
			count++
		}
		return count
	}
	c.each(func(_ int, f *feature, first int) {
		for k := 1; k < len(f.Bins); k++ {
			counts := c.counts(window, first+k)
			last := len(counts) - 1
			if f.Kind != wire.CategoryColumn {
				ends := [2]int{1, last}
				counts[ends[random.IntN(2)]] += strays()
				continue
			}
			for bin, held := range c.counts(reference, first+k) {
				if bin == last || bin != emptyBin && held == 0 {
					counts[bin] += strays()
				}
			}
		}
	})
}

// trials is enough windows that eight exceed the sum's limit, down to a level of 0.0008.
func (c *calibrator) trials() int { return int(min(max(2000, 80/c.settings.Level), MaxPermutations)) }

func (c *calibrator) distanceTrials(ctx context.Context, reference tally) ([][]float64, error) {
	trials := make([][]float64, c.trials())
	window := c.newTally()
	for k := range trials {
		pace.From(ctx).Checkpoint()
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
		random := newRandom(0, trialStreams+k)
		clear(window)
		for _, codes := range c.draw(random) {
			c.add(window, codes, 1)
		}
		c.addStrays(window, reference, random)
		trials[k] = c.distances(reference, c.withoutNewCategories(reference, window))
	}
	c.widenCategories(trials, reference)
	return trials, nil
}

// widenCategories corrects the trials' distances of categories. Drawn windows take the held-out
// counts for the truth, so where those are small they stay closer than a new window does. The mean
// of a new window's chi-squared is known, as its degrees of freedom, and the trials are scaled to it.
func (c *calibrator) widenCategories(trials [][]float64, reference tally) {
	c.each(func(_ int, f *feature, first int) {
		if f.Kind != wire.CategoryColumn {
			return
		}
		k := first + 1
		counts := c.counts(reference, k)
		freedom := len(f.Bins[1].Labels)
		if counts[len(counts)-1] == 0 {
			freedom-- // there may be no other category
		}
		squares := 0.0
		for _, distances := range trials {
			squares += float64(distances[k] * distances[k])
		}
		wanted := float64(freedom * len(trials))
		if squares == 0 || squares >= wanted {
			return
		}
		for _, distances := range trials {
			distances[k] *= math.Sqrt(wanted / squares)
		}
	})
}

// costLimit returns the cost that about the given share of undrifted windows exceed. Each
// window takes a solve, so there are too few to read the limit off. It is extrapolated from
// the highest fifth as if the tail were exponential, which errs towards a high limit.
func (c *calibrator) costLimit(ctx context.Context, problem engine.Problem, share float64) (float64, error) {
	const windows, tail = 150, 30
	random := newRandom(0, costStream)
	costs := make([]float64, windows)
	for k := range costs {
		problem.Targets = c.points(c.draw(random))
		in, err := engine.NewContext(ctx, problem)
		if err != nil {
			return 0, err
		}
		costs[k] = *in.Result().Cost
	}
	slices.Sort(costs)
	start := costs[windows-tail-1]
	meanExcess := sum(costs[windows-tail:])/tail - start
	limit := start + float64(meanExcess*portable(math.Log(float64(tail)/windows/share)))
	if meanExcess <= tie*start {
		// The reference is constant. The columns' limits allow for strays, and this one would not.
		return math.MaxFloat64, nil
	}
	return limit, nil
}
