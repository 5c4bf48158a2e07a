package main

import (
	"encoding/json"
	"fmt"
	"io"
	"math"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/otnode/otnode/client"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/cli/cmdline"
	"github.com/otnode/otnode/internal/cli/driftreport"
	"github.com/otnode/otnode/internal/cli/input"
	"github.com/otnode/otnode/internal/cli/interrupt"
	"github.com/otnode/otnode/internal/drift"
)

func monitorCommand() *cli.Command {
	// A monitor has no weights, and takes rows with empty cells.
	tableFlags := slices.DeleteFunc(slices.Concat(layoutFlags(), sizeLimitFlags()), func(f cli.Flag) bool {
		return slices.Contains([]string{"weight-column", "skip-incomplete"}, f.Names()[0])
	})
	return &cli.Command{
		Name:  "monitor",
		Usage: "watch the latest rows of a feed for drift from a reference, on a cluster",
		Subcommands: []*cli.Command{
			remoteCommand(cli.Command{
				Name: "create", Usage: "learn from a reference how far an undrifted window strays", ArgsUsage: "NAME REFERENCE",
				Description: "REFERENCE is a table as for otnode drift. It needs twice the window's rows, and five times is better.\n" +
					"A monitor is an instance, so otnode instance lists, watches and deletes it.",
				Flags: slices.Concat([]cli.Flag{
					&cli.IntFlag{Name: "window", Usage: "judge the latest `N` rows", DefaultText: "required"},
					&cli.Float64Flag{Name: "level", Value: drift.DefaultMonitorLevel, Usage: "let an undrifted window alarm with chance `P`"},
					replicasFlag(), idempotencyKeyFlag(),
				}, tableFlags),
			}, createMonitor),
			remoteCommand(cli.Command{
				Name: "add", Usage: "add a table's rows to the window, and print the verdict", ArgsUsage: "NAME ROWS",
				Description: "Columns are matched by name. ROWS may be - for standard input.",
				Flags: slices.Concat([]cli.Flag{
					&cli.IntFlag{Name: "batch", Usage: "add `N` rows at a time, as they arrive", DefaultText: "a whole file, or 1 from standard input"},
					failOnDriftFlag(), idempotencyKeyFlag(),
				}, tableFlags),
			}, addRows),
			remoteCommand(cli.Command{
				Name: "show", Usage: "print the verdict on the window, and on each column", ArgsUsage: "NAME",
				Flags: []cli.Flag{topFlag(), failOnDriftFlag(), staleFlag()},
			}, showMonitor),
		},
	}
}

// openRecords opens the table in a monitor command's second argument.
func openRecords(c *cli.Context, limits input.Limits, live bool) (*input.Records, error) {
	files, err := tableFiles(c, c.Args().Get(1))
	if err != nil {
		return nil, err
	}
	files[0].Weight = input.None
	return interrupt.Await(c.Context, func() (*input.Records, error) {
		return input.OpenRecords(files[0], engine.SqEuclidean, limits, live)
	})
}

func createMonitor(c *cli.Context, remote *client.Client) error {
	settings := client.MonitorSettings{Window: c.Int("window"), Level: c.Float64("level")}
	if !c.IsSet("window") {
		return cmdline.Usagef("give --window, the number of latest rows to judge")
	}
	if err := drift.CheckMonitor(settings); err != nil {
		return asUsage(err)
	}
	records, err := openRecords(c, localLimits(c), false)
	if err != nil {
		return err
	}
	defer records.Close()
	table, err := showing(c, "reading", func() (drift.Table, error) {
		return interrupt.Await(c.Context, func() (drift.Table, error) { return records.Sample(drift.Sampling{Rows: new(drift.MaxReferenceRows)}) })
	})
	if err != nil {
		return err
	}
	if len(table.Rows) < table.Total {
		note(c, fmt.Sprintf("the reference is a sample of %d of the %d rows", len(table.Rows), table.Total))
	}
	reference := make([]client.Row, len(table.Rows))
	for i, row := range table.Rows {
		reference[i], err = records.Named(row)
		if err != nil {
			return err
		}
	}
	name := c.Args().First()
	result, err := showing(c, "sending and learning", func() (engine.Result, error) {
		return remote.CreateMonitor(c.Context, name, settings, reference, append(writeOptions(c), client.Replicas(c.Int("replicas")))...)
	})
	if err != nil {
		return err
	}
	return report(c, result, func(w io.Writer) error {
		verdict, err := remote.Drift(c.Context, name)
		if err != nil {
			return err
		}
		return driftreport.Window(w, verdict, 0)
	})
}

func addRows(c *cli.Context, remote *client.Client) error {
	step, limits, live := math.MaxInt, localLimits(c), c.Args().Get(1) == input.Stdin
	if live {
		step = 1
		// A stream may run for ever.
		if !c.IsSet("max-create-bytes") {
			limits.FileBytes = 0
		}
	}
	if c.IsSet("batch") {
		step = c.Int("batch")
	}
	if step < 1 {
		return cmdline.Usagef("--batch must be at least 1")
	}
	records, err := openRecords(c, limits, live)
	if err != nil {
		return err
	}
	defer records.Close()
	options, drifted := writeOptions(c), false
	for {
		rows, err := interrupt.Await(c.Context, func() ([]client.Row, error) { return readBatch(records, step, limits) })
		if err != nil {
			return err
		}
		if len(rows) == 0 {
			return exitStatus(c, drifted)
		}
		result, err := remote.AddRows(c.Context, c.Args().First(), rows, options...)
		if err != nil {
			return fmt.Errorf("rows up to %s: %w", records.Place(), err)
		}
		options = nil // a key names one write
		verdict := "no verdict until the window is full"
		if result.Drift != nil {
			verdict = map[bool]string{true: "drift", false: "no drift"}[*result.Drift]
			drifted = drifted || *result.Drift
		}
		if err := reportLine(c, result, fmt.Sprintf("version %d  %s", result.Version, verdict)); err != nil {
			return err
		}
	}
}

// readBatch reads up to step rows, and stops early where more might not fit in one request.
func readBatch(records *input.Records, step int, limits input.Limits) (rows []client.Row, _ error) {
	if limits.Updates > 0 {
		step = min(step, limits.Updates)
	}
	for size := 0; len(rows) < step && (limits.LineBytes == 0 || int64(size) <= limits.LineBytes/2); {
		more, err := records.Next()
		if err != nil || !more {
			return rows, err
		}
		row, err := records.Row()
		if err != nil {
			return nil, err
		}
		named, err := records.Named(row)
		if err != nil {
			return nil, err
		}
		text, _ := json.Marshal(named) // a cell holds nothing that JSON lacks
		size += len(text)
		rows = append(rows, named)
	}
	return rows, nil
}

func showMonitor(c *cli.Context, remote *client.Client) error {
	verdict, err := remote.Drift(c.Context, c.Args().First(), readOptions(c)...)
	if err != nil {
		return err
	}
	if err := report(c, verdict, func(w io.Writer) error { return driftreport.Window(w, verdict, c.Int("top")) }); err != nil {
		return err
	}
	return exitStatus(c, verdict.Drift != nil && *verdict.Drift)
}
