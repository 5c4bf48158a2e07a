package main

import (
	"cmp"
	"io"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/cli/cmdline"
	"github.com/otnode/otnode/internal/cli/driftreport"
	"github.com/otnode/otnode/internal/cli/input"
	"github.com/otnode/otnode/internal/cli/interrupt"
	"github.com/otnode/otnode/internal/cli/outfile"
	"github.com/otnode/otnode/internal/cli/progress"
	"github.com/otnode/otnode/internal/drift"
	"github.com/otnode/otnode/internal/format/wire"
)

// statusDrift is the exit status of drift that --fail-on-drift has found.
const statusDrift cmdline.Status = 3

const aboutTest = "The test deals all points at random to two sides of the same sizes, and compares the cost with\n" +
	"the costs of those permutations. Points of weight 0 are left out, and each side keeps its weights.\n" +
	"If both have uneven weights, drift must also show when each weight is dealt with its point."

const aboutDrift = "Tables are taken as they are: numbers in any units, categories, true and false, empty cells and\n" +
	"vectors. Columns of IDs, times or free text are ignored, and listed. The verdict comes from permutation\n" +
	"tests of each column, of all columns together, and of the cost of the numeric columns.\n" +
	"Files are CSV, TSV, JSON, JSON Lines, Parquet, .xlsx, .npy and the others that solve reads."

func driftCommand() *cli.Command {
	return &cli.Command{
		Name: "drift", Usage: "say whether two tables differ by more than chance, and where, with no server", ArgsUsage: "REFERENCE CURRENT",
		Description: aboutDrift,
		Flags: slices.Concat(testFlags(), []cli.Flag{
			&cli.StringFlag{Name: "test", Value: string(drift.WholeTable), Usage: "go by `T`: table, or cost for the cost of the numeric columns alone"},
			&cli.IntFlag{Name: "sample", Usage: "test a seeded sample of `N` rows of each table; 0 is all", DefaultText: "sample tables of over 5,000 rows"},
			topFlag(),
			&cli.StringFlag{Name: "metric", Value: string(engine.SqEuclidean), Usage: "the cost's metric `M` is one of " + commaList(tableMetrics)},
			switchFlag("standardize", "give every column the same spread in the cost"),
			&cli.StringFlag{Name: "report", Usage: "write a report to `OUT.html`, which needs no other file"},
			failOnDriftFlag(),
			jsonFlag(),
		}, layoutFlags(), sizeLimitFlags()),
		Action: runDrift,
	}
}

func testFlags() []cli.Flag {
	defaults := drift.Defaults()
	return []cli.Flag{
		&cli.IntFlag{Name: "permutations", Value: defaults.Permutations, Usage: "deal the points anew `N` times"},
		&cli.Float64Flag{Name: "level", Value: defaults.Level, Usage: "accept a false alarm with chance `P`"},
		&cli.Int64Flag{Name: "seed", Value: defaults.Seed, Usage: "the same `S` gives the same permutations"},
	}
}

func testSettings(c *cli.Context) wire.TestSettings {
	return wire.TestSettings{Permutations: c.Int("permutations"), Level: c.Float64("level"), Seed: c.Int64("seed")}
}

func topFlag() cli.Flag {
	return &cli.IntFlag{
		Name: "top", Value: drift.DefaultTop, Usage: "list the first `N` columns, and points of each side",
		Action: func(_ *cli.Context, top int) error { return asUsage(drift.CheckTop(top)) },
	}
}

func asUsage(err error) error {
	if err != nil {
		return cmdline.Usagef("%v", err)
	}
	return nil
}

func runDrift(c *cli.Context) error {
	request, err := readDriftRequest(c)
	if err != nil {
		return err
	}
	found, err := showing(c, "testing", func() (drift.Comparison, error) {
		return interrupt.Await(c.Context, func() (drift.Comparison, error) { return drift.Compare(c.Context, request) })
	})
	if err != nil {
		return err
	}
	if c.IsSet("report") {
		page, err := driftreport.Page(request, found)
		if err != nil {
			return err
		}
		if err := outfile.Write(c.String("report"), page); err != nil {
			return err
		}
	}
	err = report(c, found, func(w io.Writer) error { return driftreport.Text(w, found, request.Top) })
	return cmp.Or(err, exitStatus(c, found.Drift))
}

func failOnDriftFlag() cli.Flag {
	return switchFlag("fail-on-drift", "exit with status 3 if there is drift")
}

func exitStatus(c *cli.Context, drifted bool) error {
	if drifted && c.Bool("fail-on-drift") {
		return statusDrift
	}
	return nil
}

// readDriftRequest checks the usage, and then reads the two tables.
func readDriftRequest(c *cli.Context) (drift.Request, error) {
	metric, paths, limits := engine.Metric(c.String("metric")), c.Args().Slice(), localLimits(c)
	r := drift.Request{
		Problem: engine.Problem{Metric: metric}, Method: drift.Method(c.String("test")), Settings: testSettings(c),
		Top: c.Int("top"), Standardize: c.Bool("standardize"), Limits: limits.Limits,
	}
	if c.IsSet("sample") {
		r.Sample = new(c.Int("sample"))
	}
	if err := cmp.Or(wantArguments(c, "REFERENCE", "CURRENT"), asUsage(r.Check()), wantOneOf("metric", metric, tableMetrics), wantStdinOnce(paths...)); err != nil {
		return r, err
	}
	if err := checkOutputFlag(c, "report", []string{".html"}, paths...); err != nil {
		return r, err
	}
	files, err := tableFiles(c, paths...)
	if err != nil {
		return r, err
	}
	meter := progress.Start(c.App.ErrWriter, "")
	for i := range files {
		files[i].Watch = meter.Watch
	}
	type reading struct {
		tables [2]drift.Table
		notes  []string
	}
	read, err := interrupt.Await(c.Context, func() (reading, error) {
		tables, notes, err := input.DriftTables(files, metric, limits, r.Sampling())
		return reading{tables, notes}, err
	})
	meter.Stop()
	for _, line := range read.notes {
		note(c, line)
	}
	r.Reference, r.Current = read.tables[0], read.tables[1]
	return r, err
}
