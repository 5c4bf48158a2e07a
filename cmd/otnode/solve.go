package main

import (
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/otnode/otnode/client"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/cli/input"
	"github.com/otnode/otnode/internal/cli/interrupt"
	"github.com/otnode/otnode/internal/cli/outfile"
	"github.com/otnode/otnode/internal/cli/planplot"
	"github.com/otnode/otnode/internal/cli/progress"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/sched/pace"
)

func solveCommand() *cli.Command {
	return &cli.Command{
		Name:  "solve",
		Usage: "solve a problem from files, with no server",
		UsageText: "otnode solve SOURCES TARGETS [--metric M] [--mass M] [--plan OUT.csv] [--plot OUT.svg]\n" +
			"otnode solve [SOURCES TARGETS] --costs FILE | --pairs FILE\n" +
			"otnode solve IMAGE IMAGE --grid\n" +
			"otnode solve --problem FILE.json [--updates FILE.jsonl] --json",
		Description: aboutFiles,
		Flags: slices.Concat(problemFlags(), []cli.Flag{
			&cli.StringFlag{Name: "updates", Usage: "then apply `FILE.jsonl`: one update or one batch a line. No time passes, so no hold or lifetime runs out"},
			&cli.StringFlag{Name: "plan", Usage: "write the last plan to `OUT.csv`, or as JSON to OUT.json"},
			&cli.StringFlag{Name: "plot", Usage: "draw the last plan in `OUT.svg`"},
			changesFlag(),
			jsonFlag(),
		}),
		Action: runSolve,
	}
}

func runSolve(c *cli.Context) error {
	files, err := problemFiles(c)
	if err != nil {
		return err
	}
	if err := checkSolvePaths(c, files); err != nil {
		return err
	}
	limits := localLimits(c)
	collectSooner()
	// Opened first, so that a wrong path does not cost a solve.
	var updates *input.Updates
	if c.IsSet("updates") {
		if updates, err = openUpdates(c, input.File{Path: c.String("updates")}, limits); err != nil {
			return err
		}
		defer updates.Close()
	}

	problem, err := readProblem(c, files, limits)
	if err != nil {
		return err
	}
	if refusal := refuseExpiry(problem.Retain); refusal != nil {
		return refusal
	}
	if err := limits.CheckProblem(problem); err != nil {
		return wire.NameBudget(err, "--max-memory")
	}
	meter := progress.Start(c.App.ErrWriter, "")
	solving := pace.With(c.Context, meter.Solving(float64(len(problem.Sources))*float64(len(problem.Targets))))
	instance, err := interrupt.Await(c.Context, func() (*engine.Instance, error) { return engine.NewContext(solving, problem) })
	meter.Stop()
	if err != nil {
		return err
	}
	first := client.Event{Result: instance.Result()}
	if c.Bool("changes") {
		first = wire.Reset(first.Result, instance.Plan())
	}
	if err := reportEvent(c, first); err != nil {
		return err
	}
	if updates != nil {
		err := applyUpdates(c, updates, func(batch engine.Batch) (client.Event, error) {
			return interrupt.Await(c.Context, func() (client.Event, error) { return solveBatch(instance, batch, limits.Limits, c.Bool("changes")) })
		})
		if err != nil {
			return err
		}
	}
	if c.IsSet("plan") {
		if err := writePlan(c, c.String("plan"), instance.Plan()); err != nil {
			return err
		}
	}
	if !c.IsSet("plot") {
		return nil
	}
	svg, err := planplot.Draw(instance)
	if err != nil {
		return err
	}
	return outfile.Write(c.String("plot"), svg)
}

func checkSolvePaths(c *cli.Context, files []input.File) error {
	inputs := []string{c.String("updates")}
	for _, f := range files {
		inputs = append(inputs, f.Path)
	}
	if err := wantStdinOnce(inputs...); err != nil {
		return err
	}
	if err := checkOutputFlag(c, "plan", planEndings, inputs...); err != nil {
		return err
	}
	return checkOutputFlag(c, "plot", []string{".svg"}, append(inputs, c.String("plan"))...)
}
