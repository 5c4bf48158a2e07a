package main

import (
	"fmt"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/otnode/otnode/client"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/cmdline"
	"github.com/otnode/otnode/internal/input"
	"github.com/otnode/otnode/internal/interrupt"
	"github.com/otnode/otnode/internal/window"
)

var sides = []engine.Side{engine.Source, engine.Target}

func updateCommand() *cli.Command {
	return remoteCommand(cli.Command{
		Name: "update", Usage: "apply a file of updates, or append a table's rows to one side", ArgsUsage: "NAME FILE",
		Description: "FILE has one update or one batch a line. With --side or --window it is a table of points.\n" + aboutFiles,
		Flags: slices.Concat([]cli.Flag{
			&cli.StringFlag{Name: "side", Value: string(engine.Source), Usage: "append the rows to `SIDE`: source or target"},
			&cli.IntFlag{Name: "window", Usage: "append the rows, and retire the oldest points so that at most `N` remain", DefaultText: "retire none"},
			&cli.IntFlag{Name: "batch", Usage: "append `N` rows at a time, as they arrive", DefaultText: "a whole file, or 1 from standard input"},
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
	apply := func(batch engine.Batch) (engine.Result, error) {
		result, err := remote.Update(c.Context, c.Args().First(), batch, options...)
		options = nil // a key names one write
		return result, err
	}
	if c.IsSet("side") || c.IsSet("window") {
		return appendRows(c, remote, files[0], apply)
	}
	if c.IsSet("batch") {
		return cmdline.Usagef("--batch is for tables; give --side or --window too")
	}
	if err := wantNoLayout(c, "FILE is one only with --side or --window"); err != nil {
		return err
	}
	updates, err := openUpdates(c, files[0], sizeLimits(c))
	if err != nil {
		return err
	}
	defer updates.Close()
	return applyUpdates(c, updates, apply)
}

func appendRows(c *cli.Context, remote *client.Client, file input.File, apply func(engine.Batch) (engine.Result, error)) error {
	side, step, limits := engine.Side(c.String("side")), c.Int("batch"), localLimits(c)
	if err := wantOneOf("side", side, sides); err != nil {
		return err
	}
	for _, flag := range []string{"window", "batch"} {
		if c.IsSet(flag) && c.Int(flag) < 1 {
			return cmdline.Usagef("--%s must be at least 1", flag)
		}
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
	file.Watch = meter.Watch
	table, err := interrupt.Await(c.Context, func() (*input.Table, error) { return input.OpenTable(file, s.shape.Metric, limits, live) })
	if err != nil {
		return err
	}
	defer table.Close()
	for first := true; ; first = false {
		rows, err := interrupt.Await(c.Context, func() ([]engine.Point, error) { return table.Read(step) })
		if err != nil || len(rows) == 0 && !first {
			return err
		}
		if first {
			meter.Pause(func() { note(c, table.Note(s.describe(c, rows)...)) })
		}
		if err := s.slide(c, rows, limits, apply); err != nil {
			return fmt.Errorf("rows up to %s: %w", table.Place(), err)
		}
	}
}

// slider moves a window over one side of an instance on a cluster.
type slider struct {
	*window.Window
	record window.Record
	shape  engine.Shape
	// byID is set if only their IDs tell the age of the points already there.
	byID bool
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
	problem, version, err := remote.Problem(c.Context, name)
	if err != nil {
		return nil, err
	}
	listed := map[engine.Side][]string{}
	for i, points := range [][]engine.Point{problem.Sources, problem.Targets} {
		for _, p := range points {
			listed[sides[i]] = append(listed[sides[i]], p.ID)
		}
	}
	// Until its first update, an instance lists its points in the order given.
	for i := 0; version == 1 && i < len(sides); i++ {
		if err := (window.Record{Instance: in.ID, Side: sides[i]}).Save(listed[sides[i]]); err != nil && sides[i] == side {
			return nil, err
		}
	}
	s := &slider{record: window.Record{Instance: in.ID, Side: side}, shape: in.Shape}
	known, err := s.record.Load()
	s.Window, s.byID = window.New(side, c.Int("window"), listed[side], known), known == nil
	return s, err
}

func (s *slider) describe(c *cli.Context, rows []engine.Point) []string {
	parts := []string{fmt.Sprintf("appended as %ss", s.record.Side)}
	if len(rows) == 0 {
		parts[0] = "no rows"
	}
	if c.IsSet("window") && s.byID {
		parts = append(parts, "the oldest points are those whose IDs sort first")
	} else if c.IsSet("window") {
		parts = append(parts, "the order of age is kept in "+s.record.Path())
	}
	return parts
}

func (s *slider) slide(c *cli.Context, rows []engine.Point, limits input.Limits, apply func(engine.Batch) (engine.Result, error)) error {
	if len(rows) > 0 && s.shape.Dimensions != 0 && len(rows[0].Position) != s.shape.Dimensions {
		return &engine.Error{Code: engine.DimensionMismatch, Detail: fmt.Sprintf(
			"the table has %d coordinates and the instance %d; choose the columns with --coordinates", len(rows[0].Position), s.shape.Dimensions)}
	}
	before := slices.Clone(s.Order())
	batches, err := s.Slide(rows, limits.Updates, limits.LineBytes)
	if err != nil {
		return err
	}
	// Saved first, with the points that are leaving, so that the record is right
	// however many of the batches land.
	if err := s.record.Save(slices.Concat(before, s.Order()[max(len(s.Order())-len(rows), 0):])); err != nil {
		return err
	}
	for _, batch := range batches {
		result, err := apply(batch)
		if err == nil {
			err = reportResult(c, result)
		}
		if err != nil {
			return err
		}
	}
	return s.record.Save(s.Order())
}
