package main

import (
	"bytes"
	"errors"
	"io"
	"os"
	"runtime/pprof"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/cli/cmdline"
	"github.com/otnode/otnode/internal/harness/bench"
	"github.com/otnode/otnode/internal/harness/pot"
	"github.com/otnode/otnode/internal/harness/workload"
)

const aboutBench = `The yardstick is a cold solve: SciPy's linear_sum_assignment for city, POT's emd2_1d for line,
and POT's emd2 for the rest. An update is timed from its JSON to its result.
It needs Debian's python3-pot and dataset-fashion-mnist. Where the yardstick does not fit in
memory, certificates are checked instead. A missed target is marked, and does not fail the command.

A suite is a fixed list of cases, each printed beside its target:
  batches  windows, ticks and frames, at a --size of 5000
  scale    10 and 200 times a --size of 5000, in units of emd2's time on plane at that size
  cliffs   awkward shapes, at a --size of 2000: every version against emd2 and a fresh solve
  dispatch fleets with a radius, quotes, changes and sparse pairs, at a --size of 5000
  whole    large first solves, and batches that change a whole side, at a --size of 5000
  live     single updates at 10 to 200 times a --size of 5000, with the method that carried them
  dimensions  embeddings, images and tables of up to 20 times a --size of 5000, in the units of scale

cliffs runs three variants of each shape, two of them picked by the seed; --case '*' runs all.
emd2 loses digits on such inputs, so the certificate settles a difference of under 1e-6.
For --folder, a case.json holds arguments of solve and, optionally, the cost of each version:
  {"solve": ["a.csv", "b.csv", "--metric", "euclidean", "--updates", "u.jsonl"], "costs": [1.5, 2]}`

func benchCommand() *cli.Command {
	return &cli.Command{
		Name:        "bench",
		Usage:       "time the engine beside POT's or SciPy's cold solve, and check that their costs agree",
		Description: aboutBench,
		Flags: []cli.Flag{
			&cli.StringSliceFlag{Name: "data", Usage: "data sets, as a `LIST` with commas, from " + commaList(workload.Names()), DefaultText: commaList(bench.Usual())},
			&cli.IntSliceFlag{Name: "size", Value: cli.NewIntSlice(2000), Usage: "points a side, as a `LIST` with commas; uneven, city and frame scale in proportion"},
			&cli.StringSliceFlag{Name: "kind", Usage: "kinds of update, as a `LIST` with commas; there are also ping, jump, window, tick, shift (for frame) and windowK, such as window100", DefaultText: commaList(workload.Benchmarked())},
			&cli.IntFlag{Name: "updates", Value: 100, Usage: "time `N` updates of each kind", DefaultText: "100, or 10 in a suite"},
			&cli.StringFlag{Name: "suite", Usage: "run the suite `NAME`, one of " + commaList(bench.Suites())},
			&cli.StringSliceFlag{Name: "case", Usage: "run only the suite's cases in `LIST`, such as plane, plane/tick or 'clustered-*'"},
			&cli.StringSliceFlag{Name: "folder", Usage: "with --suite cliffs, run the case.json in `DIR`, or those of its subfolders, in place of the generated cases"},
			&cli.Uint64Flag{Name: "seed", Value: 1, Usage: "seed the points and updates with `N`"},
			&cli.StringFlag{Name: "images-dir", Value: workload.DebianImagesDir, Usage: "read Fashion-MNIST from `DIR`"},
			&cli.StringFlag{Name: "python", Value: pot.DebianPython, Usage: "run POT with the interpreter at `PATH`"},
			&cli.BoolFlag{Name: "no-baseline", Usage: "leave the yardstick out, and check certificates in its place", DisableDefaultText: true},
			&cli.BoolFlag{Name: "no-certificate", Usage: "leave costs unchecked where no yardstick runs", DisableDefaultText: true},
			&cli.StringFlag{Name: "cpuprofile", Usage: "write a CPU profile, labelled by data, size and kind, to `FILE`"},
			&cli.StringFlag{Name: "plot", Usage: "draw the ratios against size in `FILE.svg`"},
			jsonFlag(),
		},
		Action: runBench,
	}
}

func runBench(c *cli.Context) (err error) {
	collectSooner()
	cfg, err := benchConfig(c)
	if err != nil {
		return err
	}
	if c.IsSet("cpuprofile") {
		profile, createErr := os.Create(c.String("cpuprofile"))
		if createErr != nil {
			return createErr
		}
		defer func() { err = errors.Join(err, profile.Close()) }()
		if err := pprof.StartCPUProfile(profile); err != nil {
			return err
		}
		defer pprof.StopCPUProfile()
	}
	if c.IsSet("suite") {
		return runSuite(c, cfg)
	}
	var reports []bench.Report
	err = bench.Run(c.Context, cfg, func(r bench.Report) error {
		reports = append(reports, r)
		return report(c, r, r.WriteText)
	})
	if err != nil || !c.IsSet("plot") {
		return err
	}
	var svg bytes.Buffer
	if err := bench.Plot(&svg, reports); err != nil {
		return err
	}
	return os.WriteFile(c.String("plot"), svg.Bytes(), 0o666)
}

func runSuite(c *cli.Context, cfg bench.Config) error {
	suite := bench.Suite{Name: c.String("suite"), Cases: c.StringSlice("case"), Folders: c.StringSlice("folder")}
	if !c.IsSet("size") {
		cfg.Sizes = nil
	}
	if !c.IsSet("updates") {
		cfg.Updates = 10
	}
	table := suite.Table()
	return suite.Run(c.Context, cfg, func(row bench.Row) error {
		return report(c, row, func(w io.Writer) error { return table.Write(w, row) })
	})
}

func checkSuiteFlags(c *cli.Context) error {
	switch {
	case c.IsSet("folder") && c.String("suite") != bench.Cliffs:
		return cmdline.Usagef("--folder needs --suite cliffs")
	case !c.IsSet("suite") && c.IsSet("case"):
		return cmdline.Usagef("--case needs --suite")
	case !c.IsSet("suite"):
		return nil
	case c.IsSet("data") || c.IsSet("kind") || c.IsSet("plot") || len(c.IntSlice("size")) > 1:
		return cmdline.Usagef("--suite takes one --size, and no --data, --kind or --plot; choose cases with --case")
	}
	return wantOneOf("suite", c.String("suite"), bench.Suites())
}

func benchConfig(c *cli.Context) (bench.Config, error) {
	cfg := bench.Config{
		Sizes:            c.IntSlice("size"),
		Updates:          c.Int("updates"),
		Seed:             c.Uint64("seed"),
		ImagesDir:        c.String("images-dir"),
		SkipCertificates: c.Bool("no-certificate"),
		Progress:         func(line string) { note(c, line) },
	}
	if !c.Bool("no-baseline") {
		if cfg.Python = c.String("python"); cfg.Python == "" {
			return cfg, cmdline.Usagef("--python needs a path")
		}
	}
	if most := engine.DefaultLimits().Points; cfg.Updates < 1 || slices.Min(cfg.Sizes) < 2 || slices.Max(cfg.Sizes) > most {
		return cfg, cmdline.Usagef("--updates must be at least 1, and --size from 2 to %d", most)
	}
	if c.IsSet("plot") && (cfg.Python == "" || slices.Min(cfg.Sizes) == slices.Max(cfg.Sizes)) {
		return cfg, cmdline.Usagef("--plot needs the baseline, and two or more sizes")
	}
	if err := checkSuiteFlags(c); err != nil {
		return cfg, err
	}
	cfg.Datasets, cfg.Kinds = listOr(c, "data", bench.Usual()), listOr(c, "kind", workload.Benchmarked())
	for _, name := range cfg.Datasets {
		if err := wantOneOf("data", name, workload.Names()); err != nil {
			return cfg, err
		}
		if name != workload.FrameName && slices.Contains(cfg.Kinds, workload.Shift) {
			return cfg, cmdline.Usagef("--kind shift is only for --data frame")
		}
	}
	known := append(workload.Benchmarked(), workload.Ping, workload.Jump, workload.Window, workload.Tick, workload.Churn, workload.Shift, workload.WindowOf(100))
	for _, kind := range cfg.Kinds {
		if err := wantOneOf("kind", kind, known); err != nil && kind.Slide() == 0 {
			return cfg, err
		}
	}
	return cfg, wantArguments(c)
}

// listOr returns the values of a list flag, or the usual ones if it is not set.
func listOr[T ~string](c *cli.Context, flag string, usual []T) (values []T) {
	if !c.IsSet(flag) {
		return usual
	}
	for _, value := range c.StringSlice(flag) {
		values = append(values, T(value))
	}
	return values
}
