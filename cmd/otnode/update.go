package main

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/otnode/otnode/client"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/cli/cmdline"
	"github.com/otnode/otnode/internal/cli/input"
	"github.com/otnode/otnode/internal/cli/interrupt"
	"github.com/otnode/otnode/internal/cli/window"
)

var sides = []engine.Side{engine.Source, engine.Target}

func updateCommand() *cli.Command {
	return remoteCommand(cli.Command{
		Name: "update", Usage: "apply a file of updates, or append a table's rows to one side", ArgsUsage: "NAME FILE",
		Description: "FILE has one update or one batch a line. With --side or --window it is a table of points.\n" + aboutFiles,
		Flags: slices.Concat([]cli.Flag{
			&cli.StringFlag{Name: "side", Value: string(engine.Source), Usage: "append the rows to `SIDE`: source or target"},
			&cli.IntFlag{Name: "window", Usage: "append the rows, and retire the oldest points so that at most `N` remain", DefaultText: "retire none"},
			&cli.IntFlag{Name: "batch", Usage: "send `N` updates or rows at a time, as they arrive", DefaultText: "a line; of a table, a whole file or 1 row from standard input"},
			cmdline.DurationFlag(&cli.DurationFlag{Name: "linger", Usage: "gather lines of updates into a batch for at most `DURATION`", DefaultText: "100ms with --batch from standard input"}),
			switchFlag("skip-bad", "report a line of updates that is refused on standard error, and go on"),
			changesFlag(),
			switchFlag("dry-run", "print what each batch alone would give, and commit nothing"),
			idempotencyKeyFlag(),
		}, layoutFlags(), sizeLimitFlags()),
	}, updateInstance)
}

func updateInstance(c *cli.Context, remote *client.Client) error {
	files, err := tableFiles(c, c.Args().Get(1))
	if err != nil {
		return err
	}
	options := writeOptions(c)
	apply := func(batch engine.Batch) (event client.Event, err error) {
		switch name := c.Args().First(); {
		case c.Bool("dry-run"):
			event, err = remote.Quote(c.Context, name, batch, c.Bool("changes"))
		case c.Bool("changes"):
			event, err = remote.UpdateWithChanges(c.Context, name, batch, options...)
		default:
			event.Result, err = remote.Update(c.Context, name, batch, options...)
		}
		options = nil // a key names one write
		return event, err
	}
	if c.Bool("dry-run") && (c.IsSet("window") && (c.IsSet("batch") || files[0].Path == input.Stdin) || c.IsSet("idempotency-key")) {
		return cmdline.Usagef("--dry-run commits nothing, so it takes no --idempotency-key, and cannot slide a --window step by step")
	}
	isTable, forLines := c.IsSet("side") || c.IsSet("window"), c.IsSet("linger") || c.Bool("skip-bad")
	switch {
	case c.IsSet("batch") && c.Int("batch") < 1:
		return cmdline.Usagef("--batch must be at least 1")
	case c.IsSet("linger") && c.Duration("linger") <= 0:
		return cmdline.Usagef("--linger must be more than 0")
	case isTable && forLines:
		return cmdline.Usagef("--linger and --skip-bad are for lines of updates; for a table use --batch and --skip-incomplete")
	case isTable:
		return appendRows(c, remote, files[0], apply)
	}
	if err := wantNoLayout(c, "FILE is one only with --side or --window"); err != nil {
		return err
	}
	updates, err := openUpdates(c, files[0], sizeLimits(c))
	if err != nil {
		return err
	}
	defer updates.Close()
	if forLines || c.IsSet("batch") {
		return gatherUpdates(c, updates, files[0].Path == input.Stdin, apply)
	}
	return applyUpdates(c, updates, apply)
}

func appendRows(c *cli.Context, remote *client.Client, file input.File, apply func(engine.Batch) (client.Event, error)) error {
	side, step, limits := engine.Side(c.String("side")), c.Int("batch"), localLimits(c)
	if err := wantOneOf("side", side, sides); err != nil {
		return err
	}
	if c.IsSet("window") && c.Int("window") < 1 {
		return cmdline.Usagef("--window must be at least 1")
	}
	live := file.Path == input.Stdin
	if live {
		step = max(step, 1)
		// A stream may run for ever.
		if !c.IsSet("max-create-bytes") {
			limits.FileBytes = 0
		}
	}
	s, err := showing(c, "fetching the points", func() (*slider, error) { return newSlider(c, remote, side) })
	if err != nil {
		return err
	}
	meter := streamMeter(c)
	defer meter.Stop()
	file.Watch, file.Penalties = meter.Watch, s.shape.Mass == engine.Penalized
	table, err := interrupt.Await(c.Context, func() (*input.Table, error) { return input.OpenTable(file, s.shape.Metric, limits, live) })
	if err != nil {
		return err
	}
	defer table.Close()
	if err := table.Match(s.columns); err != nil {
		return err
	}
	for first := true; ; first = false {
		skipped := table.Skipped()
		rows, err := interrupt.Await(c.Context, func() ([]engine.Point, error) { return table.Read(step) })
		if err == nil && !first && table.Skipped() > skipped {
			meter.Pause(func() {
				note(c, fmt.Sprintf("%s: incomplete rows left out so far: %d", table.Place(), table.Skipped()))
			})
		}
		if err != nil || len(rows) == 0 && !first {
			return err
		}
		if first {
			meter.Pause(func() { note(c, table.Note(s.describe(rows)...)) })
		}
		if err := s.slide(c, rows, limits, apply); err != nil {
			return fmt.Errorf("rows up to %s: %w", table.Place(), err)
		}
	}
}

// slider moves a window over one side of an instance on a cluster.
type slider struct {
	*window.Window
	side    engine.Side
	shape   engine.Shape
	columns []string
}

func newSlider(c *cli.Context, remote *client.Client, side engine.Side) (*slider, error) {
	name := c.Args().First()
	in, err := remote.Describe(c.Context, name)
	if err != nil {
		return nil, err
	}
	if in.Metric == engine.Matrix {
		return nil, cmdline.Usagef("%s has a cost matrix, so a new point needs costs; give insert updates, without --side and --window", name)
	}
	problem, _, err := remote.Problem(c.Context, name)
	if err != nil {
		return nil, err
	}
	retain := cmp.Or(problem.Retain, new(engine.Retain))
	present, retention := problem.Sources, retain.Sources
	if side == engine.Target {
		present, retention = problem.Targets, retain.Targets
	}
	w := window.New(side, c.Int("window"), present)
	w.Retained = retention != engine.Retention{}
	return &slider{w, side, in.Shape, problem.Columns}, nil
}

func (s *slider) describe(rows []engine.Point) []string {
	if len(rows) == 0 {
		return []string{"no rows"}
	}
	return []string{fmt.Sprintf("appended as %ss", s.side)}
}

func (s *slider) slide(c *cli.Context, rows []engine.Point, limits input.Limits, apply func(engine.Batch) (client.Event, error)) error {
	if len(rows) > 0 && s.shape.Dimensions != 0 && len(rows[0].Position) != s.shape.Dimensions {
		return &engine.Error{Code: engine.DimensionMismatch, Detail: fmt.Sprintf(
			"the table has %d coordinates and the instance %d; choose the columns with --coordinates", len(rows[0].Position), s.shape.Dimensions)}
	}
	batches, err := s.Slide(rows, limits.Updates, limits.LineBytes)
	if err != nil {
		return err
	}
	for _, batch := range batches {
		result, err := apply(batch)
		if err == nil {
			err = reportEvent(c, result)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
