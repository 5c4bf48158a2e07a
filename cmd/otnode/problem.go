package main

import (
	"errors"
	"fmt"
	"io"

	"github.com/urfave/cli/v2"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/cmdline"
	"github.com/otnode/otnode/internal/input"
	"github.com/otnode/otnode/internal/interrupt"
)

var (
	// A table of points cannot hold a cost matrix.
	tableMetrics = []engine.Metric{engine.SqEuclidean, engine.Euclidean, engine.Manhattan, engine.Cosine, engine.Haversine}
	massModes    = []engine.MassMode{engine.Normalize, engine.Balanced, engine.Partial}
)

func problemFlags() []cli.Flag {
	return []cli.Flag{
		&cli.StringFlag{Name: "problem", Usage: "read the problem from `FILE.json`, in place of two CSV files"},
		&cli.StringFlag{Name: "metric", Value: string(engine.SqEuclidean), Usage: "`M` is one of " + commaList(tableMetrics)},
		&cli.StringFlag{Name: "mass", Value: string(engine.Normalize), Usage: "`M` is one of " + commaList(massModes)},
	}
}

// problemFiles checks the usage of a command that takes the leading arguments
// and then a problem. It returns the problem's files: one JSON, or two CSV.
func problemFiles(c *cli.Context, leading ...string) ([]string, error) {
	if c.IsSet("problem") {
		if c.IsSet("metric") || c.IsSet("mass") {
			return nil, cmdline.Usagef(`--metric and --mass are for CSV files; set "metric" and "mass" in the --problem file`)
		}
		return []string{c.String("problem")}, wantArguments(c, leading...)
	}
	if err := wantArguments(c, append(leading, "SOURCES", "TARGETS")...); err != nil {
		return nil, cmdline.Usagef("%v: give two CSV files, or --problem FILE.json", err)
	}
	if engine.Metric(c.String("metric")) == engine.Matrix {
		return nil, cmdline.Usagef("the matrix metric needs costs; give them in a --problem file")
	}
	if err := wantOneOf("metric", engine.Metric(c.String("metric")), tableMetrics); err != nil {
		return nil, err
	}
	if err := wantOneOf("mass", engine.MassMode(c.String("mass")), massModes); err != nil {
		return nil, err
	}
	files := c.Args().Slice()[len(leading):]
	return files, wantStdinOnce(files...)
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

// readProblem reads the files that problemFiles returned.
func readProblem(c *cli.Context, files []string, limits input.Limits) (engine.Problem, error) {
	return interrupt.Await(c.Context, func() (engine.Problem, error) {
		if len(files) == 1 {
			return input.Problem(files[0], limits)
		}
		problem, notes, err := input.Points(files[0], files[1], engine.Metric(c.String("metric")), limits)
		for _, line := range notes {
			note(c, line)
		}
		problem.Mass = engine.MassMode(c.String("mass"))
		return problem, err
	})
}

// applyUpdates applies each line and prints its result before it reads the next.
func applyUpdates(c *cli.Context, updates *input.Updates, apply func(engine.Batch) (engine.Result, error)) error {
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
		if err := reportResult(c, result); err != nil {
			return err
		}
	}
}
