package main

import (
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/cmdline"
	"github.com/otnode/otnode/internal/input"
	"github.com/otnode/otnode/internal/interrupt"
	"github.com/otnode/otnode/internal/plancsv"
)

func solveCommand() *cli.Command {
	return &cli.Command{
		Name:  "solve",
		Usage: "solve a problem from files, with no server",
		UsageText: "otnode solve SOURCES.csv TARGETS.csv [--metric M] [--mass M] [--plan OUT.csv]\n" +
			"otnode solve --problem FILE.json [--updates FILE.jsonl] --json",
		Description: "In a CSV file, columns named id and weight are recognised and the rest are coordinates.\n" +
			"A file named - is standard input.",
		Flags: slices.Concat(problemFlags(), []cli.Flag{
			&cli.StringFlag{Name: "updates", Usage: "then apply `FILE.jsonl`: one update or one batch a line"},
			&cli.StringFlag{Name: "plan", Usage: "write the last plan to `OUT.csv`"},
			jsonFlag(),
		}, sizeLimitFlags()),
		Action: runSolve,
	}
}

func runSolve(c *cli.Context) error {
	files, err := problemFiles(c)
	if err != nil {
		return err
	}
	inputs := slices.Concat(files, []string{c.String("updates")})
	if err := wantStdinOnce(inputs...); err != nil {
		return err
	}
	if err := checkPlanFlag(c, "plan", inputs...); err != nil {
		return err
	}
	limits := sizeLimits(c)
	// A node's budget applies here too: a refusal beats running out of memory.
	if budget, err := defaultMemoryBudget(); err == nil && !c.IsSet("max-memory") {
		limits.Memory = budget
	}
	// Opened first, so that a wrong path does not cost a solve.
	var updates *input.Updates
	if c.IsSet("updates") {
		updates, err = interrupt.Await(c.Context, func() (*input.Updates, error) { return input.OpenUpdates(c.String("updates"), limits) })
		if err != nil {
			return err
		}
		defer updates.Close()
	}

	problem, err := readProblem(c, files, limits)
	if err != nil {
		return err
	}
	if err := limits.CheckProblem(problem); err != nil {
		return err
	}
	instance, err := interrupt.Await(c.Context, func() (*engine.Instance, error) { return engine.New(problem) })
	if err != nil {
		return err
	}
	if err := reportResult(c, instance.Result()); err != nil {
		return err
	}
	if updates != nil {
		err := applyUpdates(c, updates, func(batch engine.Batch) (engine.Result, error) {
			if err := limits.CheckBatch(instance.Shape(), batch); err != nil {
				return engine.Result{}, err
			}
			return interrupt.Await(c.Context, func() (engine.Result, error) { return instance.Apply(batch) })
		})
		if err != nil {
			return err
		}
	}
	if c.IsSet("plan") {
		return plancsv.WriteFile(c.String("plan"), instance.Plan())
	}
	return nil
}

// checkPlanFlag checks a flag that, if set, names a file for a plan.
func checkPlanFlag(c *cli.Context, flag string, inputs ...string) error {
	if !c.IsSet(flag) {
		return nil
	}
	if path := c.String(flag); path == "" || path == "-" {
		return cmdline.Usagef("--%s needs the name of a file", flag)
	}
	return plancsv.CheckPath(c.String(flag), inputs...)
}
