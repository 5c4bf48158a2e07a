package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/otnode/otnode/client"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/cli/cmdline"
	"github.com/otnode/otnode/internal/cli/input"
	"github.com/otnode/otnode/internal/cli/interrupt"
	"github.com/otnode/otnode/internal/cli/progress"
)

var (
	// The matrix metric is chosen by --costs or --pairs.
	tableMetrics = []engine.Metric{engine.SqEuclidean, engine.Euclidean, engine.Manhattan, engine.Cosine, engine.Haversine}
	massModes    = []engine.MassMode{engine.Normalize, engine.Balanced, engine.Partial, engine.Maximal, engine.Penalized}
)

const aboutFiles = "Files are CSV, TSV, space-separated text, word vectors, JSON, JSON Lines, GeoJSON, Parquet,\n" +
	".xlsx, .npy, .npz or IDX, gzipped or not; - is standard input. Columns named id and weight are\n" +
	"those, and the rest are coordinates. One that looks like IDs, weights or times needs a flag."

func problemFlags() []cli.Flag {
	return slices.Concat([]cli.Flag{
		&cli.StringFlag{Name: "problem", Usage: "read the whole problem from `FILE.json`"},
		&cli.StringFlag{Name: "costs", Usage: "read a cost matrix from `FILE`, a row for each source; SOURCES and TARGETS then hold weights, or are left out"},
		&cli.StringFlag{Name: "pairs", Usage: "read a list of source, target and cost from `FILE`, and forbid other pairs; SOURCES and TARGETS are as for --costs"},
		switchFlag("grid", "SOURCES and TARGETS are images (CSV, .npy or PNG): a cell is a point at its row and column, and holds its weight"),
		&cli.StringFlag{Name: "metric", Value: string(engine.SqEuclidean), Usage: "`M` is one of " + commaList(tableMetrics)},
		&cli.StringFlag{Name: "mass", Value: string(engine.Normalize), Usage: "`M` is one of " + commaList(massModes)},
		&cli.Float64Flag{Name: "threshold", Usage: "say in each result whether the cost is above `COST`", DefaultText: "none"},
	}, matchingFlags(), pairFlags(), layoutFlags(), sizeLimitFlags())
}

// problemFiles checks the usage of a command that takes the leading arguments
// and then a problem. It returns the problem's files, with any costs last.
func problemFiles(c *cli.Context, leading ...string) ([]input.File, error) {
	paths, err := problemPaths(c, leading)
	if err != nil {
		return nil, err
	}
	if err := cmp.Or(wantStdinOnce(paths...), checkMatchingFlags(c)); err != nil {
		return nil, err
	}
	files, err := tableFiles(c, paths...)
	if err != nil {
		return nil, err
	}
	if err := applyPairFlags(c, &files[len(files)-1]); err != nil || len(files) < 3 {
		return files, err
	}
	// Given once beside files of weights, these flags name a column of theirs.
	costs := &files[2]
	for flag, field := range map[string]*string{"id-column": &costs.ID, "weight-column": &costs.Weight} {
		if len(flagValues(c, flag)) == 1 {
			*field, costs.Given[flag] = "", ""
		}
	}
	return files, nil
}

func problemPaths(c *cli.Context, leading []string) ([]string, error) {
	if c.IsSet("problem") {
		if c.IsSet("metric") || c.IsSet("mass") || c.IsSet("costs") {
			return nil, cmdline.Usagef(`--metric, --mass and --costs are for tables; set "metric", "mass" and "costs" in the --problem file`)
		}
		if c.IsSet("pairs") || c.Bool("grid") {
			return nil, cmdline.Usagef("--problem gives the whole problem, so leave out --pairs and --grid")
		}
		if err := wantNoLayout(c, "--problem takes JSON"); err != nil {
			return nil, err
		}
		return []string{c.String("problem")}, wantArguments(c, leading...)
	}
	if err := wantOneOf("mass", engine.MassMode(c.String("mass")), massModes); err != nil {
		return nil, err
	}
	metric := engine.Metric(c.String("metric"))
	missing := wantArguments(c, append(leading, "SOURCES", "TARGETS")...)
	costs := "costs"
	if c.IsSet("pairs") {
		costs = "pairs"
	}
	switch hasCosts := c.IsSet(costs); {
	case hasCosts && c.Bool("grid"), c.IsSet("costs") && c.IsSet("pairs"):
		return nil, cmdline.Usagef("give only one of --costs, --pairs and --grid")
	case hasCosts && (c.IsSet("metric") && metric != engine.Matrix || c.IsSet("coordinates")):
		return nil, cmdline.Usagef("--%s gives the costs, so leave out --metric and --coordinates", costs)
	case hasCosts && missing != nil && c.NArg() != len(leading):
		return nil, cmdline.Usagef("%v: with --%s, give the weights of both sides or of neither", missing, costs)
	case hasCosts:
		return append(c.Args().Slice()[len(leading):], c.String(costs)), nil
	case missing != nil:
		return nil, cmdline.Usagef("%v: give two tables of points, or --costs FILE, or --pairs FILE, or --problem FILE.json", missing)
	case c.Bool("grid") && (metric == engine.Haversine || metric == engine.Cosine):
		return nil, cmdline.Usagef("a cell of an image is at its row and column, so use --metric sqeuclidean, euclidean or manhattan")
	case c.Bool("grid") && (c.IsSet("coordinates") || c.IsSet("weight-column") || c.Bool("skip-incomplete")):
		return nil, cmdline.Usagef("every cell of an image is a weight, so leave out --coordinates, --weight-column and --skip-incomplete")
	case metric == engine.Matrix:
		return nil, cmdline.Usagef("the matrix metric needs costs; give them with --costs FILE")
	}
	return c.Args().Slice()[len(leading):], wantOneOf("metric", metric, tableMetrics)
}

func wantStdinOnce(files ...string) error {
	used := false
	for _, file := range files {
		if file == input.Stdin && used {
			return cmdline.Usagef("only one file can be standard input")
		}
		used = used || file == input.Stdin
	}
	return nil
}

// readProblem reads the files that problemFiles returned, and notes how.
func readProblem(c *cli.Context, files []input.File, limits input.Limits) (engine.Problem, error) {
	problem, _, err := readNamedProblem(c, files, limits)
	return problem, err
}

// readNamedProblem also returns the names that a table's header gives to the coordinates.
func readNamedProblem(c *cli.Context, files []input.File, limits input.Limits) (engine.Problem, []string, error) {
	type reading struct {
		problem      engine.Problem
		names, notes []string
	}
	meter := progress.Start(c.App.ErrWriter, "")
	for i := range files {
		files[i].Watch, files[i].Penalties = meter.Watch, c.String("mass") == string(engine.Penalized)
	}
	r, err := interrupt.Await(c.Context, func() (r reading, err error) {
		switch last := len(files) - 1; {
		case c.IsSet("problem"):
			r.problem, err = input.Problem(files[0], limits)
			return r, err
		case c.IsSet("costs"):
			r.problem, r.notes, err = input.Matrix(files[last], files[:last], limits)
		case c.IsSet("pairs"):
			r.problem, r.notes, err = input.Pairs(files[last], files[:last], limits)
		case c.Bool("grid"):
			r.problem, r.notes, err = input.Images(files[0], files[1], engine.Metric(c.String("metric")), limits)
		default:
			r.problem, r.names, r.notes, err = input.NamedPoints(files[0], files[1], engine.Metric(c.String("metric")), limits)
		}
		r.problem.Mass = engine.MassMode(c.String("mass"))
		return r, err
	})
	meter.Stop()
	if c.IsSet("threshold") {
		r.problem.Threshold = new(c.Float64("threshold"))
	}
	for _, line := range r.notes {
		note(c, line)
	}
	applyMatchingFlags(c, &r.problem)
	return r.problem, r.names, err
}

// showing runs work with a sign of life on a terminal.
func showing[T any](c *cli.Context, label string, work func() (T, error)) (T, error) {
	defer progress.Start(c.App.ErrWriter, label).Stop()
	return work()
}

// openUpdates stops for Ctrl-C, because opening a named pipe waits for a writer.
func openUpdates(c *cli.Context, f input.File, limits input.Limits) (*input.Updates, error) {
	return interrupt.Await(c.Context, func() (*input.Updates, error) { return input.OpenUpdates(f, limits) })
}

// streamMeter shows the reading of a stream, unless the results that it gives may
// be scrolling by on the same terminal.
func streamMeter(c *cli.Context) *progress.Meter {
	if !progress.IsFile(c.App.Writer) {
		return progress.Start(io.Discard, "")
	}
	return progress.Start(c.App.ErrWriter, "")
}

// applyUpdates applies each line and prints its result before it reads the next.
func applyUpdates(c *cli.Context, updates *input.Updates, apply func(engine.Batch) (client.Event, error)) error {
	meter := streamMeter(c)
	defer meter.Stop()
	updates.Watch(meter.Watch)
	for {
		batch, err := interrupt.Await(c.Context, updates.Next)
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		result, err := apply(batch)
		if err != nil {
			return fmt.Errorf("%s: %w", updates.Place(), err)
		}
		if err := reportEvent(c, result); err != nil {
			return err
		}
	}
}
