package main

import (
	"context"
	"fmt"
	"io"
	"iter"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/otnode/otnode/client"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/cli/cmdline"
	"github.com/otnode/otnode/internal/cli/display"
	"github.com/otnode/otnode/internal/cli/interrupt"
	"github.com/otnode/otnode/internal/cli/progress"
	"github.com/otnode/otnode/internal/harness/proof"
)

func instanceCommand() *cli.Command {
	return &cli.Command{
		Name:  "instance",
		Usage: "create, update and read the instances on a cluster",
		Subcommands: []*cli.Command{
			remoteCommand(cli.Command{
				Name: "create", Usage: "solve a problem and keep it under a name",
				UsageText: "otnode instance create NAME SOURCES TARGETS [--metric M] [--mass M]\n" +
					"otnode instance create NAME [SOURCES TARGETS] --costs FILE | --pairs FILE\n" +
					"otnode instance create NAME IMAGE IMAGE --grid\n" +
					"otnode instance create NAME --problem FILE.json",
				Description: aboutFiles,
				Flags:       append(problemFlags(), replicasFlag(), idempotencyKeyFlag()),
			}, createInstance),
			remoteCommand(cli.Command{
				Name: "list", Usage: "list the tenant's instances",
			}, listInstances),
			remoteCommand(cli.Command{
				Name: "show", Usage: "describe an instance and its replicas", ArgsUsage: "NAME",
				Flags: []cli.Flag{staleFlag()},
			}, showInstance),
			updateCommand(),
			testCommand(),
			explainCommand(),
			remoteCommand(cli.Command{
				Name: "cost", Usage: "print the latest result", ArgsUsage: "NAME",
				Flags: []cli.Flag{staleFlag()},
			}, printCost),
			remoteCommand(cli.Command{
				Name: "plan", Usage: "print the flows", ArgsUsage: "NAME",
				Flags: []cli.Flag{
					&cli.StringFlag{Name: "source", Usage: "only the flows from source `ID`"},
					&cli.StringFlag{Name: "target", Usage: "only the flows to target `ID`"},
					&cli.StringFlag{Name: "output", Usage: "write the flows to `OUT.csv`, or as JSON to OUT.json"},
					staleFlag(),
				},
			}, printPlan),
			remoteCommand(cli.Command{
				Name: "watch", Usage: "print each new result until interrupted", ArgsUsage: "NAME",
				Flags: []cli.Flag{&cli.Uint64Flag{Name: "after", Usage: "resume after `VERSION`", DefaultText: "start at the latest"}, changesFlag()},
			}, watchInstance),
			remoteCommand(cli.Command{
				Name: "verify", Usage: "check on this machine that the plan is optimal", ArgsUsage: "NAME",
			}, verifyInstance),
			remoteCommand(cli.Command{
				Name: "export", Usage: "print the problem as it stands, as JSON for --problem", ArgsUsage: "NAME",
				Flags: []cli.Flag{staleFlag()},
			}, exportInstance),
			remoteCommand(cli.Command{
				Name: "delete", Usage: "remove an instance and free its storage", ArgsUsage: "NAME",
				Flags: []cli.Flag{idempotencyKeyFlag()},
			}, deleteInstance),
		},
	}
}

func createInstance(c *cli.Context, remote *client.Client) error {
	files, err := problemFiles(c, "NAME")
	if err != nil {
		return err
	}
	problem, names, err := readNamedProblem(c, files, localLimits(c))
	if err != nil {
		return err
	}
	result, err := showing(c, "sending and solving", func() (engine.Result, error) {
		return createNamed(c, problem, names, func(p engine.Problem) (engine.Result, error) {
			return remote.Create(c.Context, c.Args().First(), p, append(writeOptions(c), client.Replicas(c.Int("replicas")))...)
		})
	})
	if err != nil {
		return err
	}
	return reportResult(c, result)
}

func allInstances(ctx context.Context, remote *client.Client) ([]client.Summary, error) {
	all := []client.Summary{}
	for after := ""; ; {
		page, err := remote.List(ctx, after, 0)
		if err != nil {
			return nil, err
		}
		if all, after = append(all, page.Instances...), page.Next; after == "" {
			return all, nil
		}
	}
}

func listInstances(c *cli.Context, remote *client.Client) error {
	instances, err := allInstances(c.Context, remote)
	if err != nil {
		return err
	}
	all := client.Page{Instances: instances}
	rows := [][]any{{"NAME", "NODES"}}
	for _, instance := range all.Instances {
		rows = append(rows, []any{instance.Name, strings.Join(instance.Nodes, ",")})
	}
	return reportTable(c, all, rows)
}

func showInstance(c *cli.Context, remote *client.Client) error {
	in, err := remote.Describe(c.Context, c.Args().First(), readOptions(c)...)
	if err != nil {
		return err
	}
	replicas := [][]any{{"REPLICA", "STATE", "VERSION", "DIGEST"}}
	for _, r := range in.Replicas {
		replicas = append(replicas, []any{r.Node, r.State, r.Version, r.Digest})
		if r.Fault != "" {
			note(c, fmt.Sprintf("replica %s: %s", r.Node, r.Fault))
		}
	}
	return report(c, in, func(w io.Writer) error {
		err := display.Table(w, [][]any{
			{"instance", in.Tenant + "/" + in.Name},
			{"metric", in.Metric},
			{"mass", in.Mass},
			{"sources", in.Sources},
			{"targets", in.Targets},
			{"dimensions", in.Dimensions},
			{"result", display.Result(in.Result)},
			{"leader", in.Leader},
			{},
		})
		if err != nil {
			return err
		}
		return display.Table(w, replicas)
	})
}

func printCost(c *cli.Context, remote *client.Client) error {
	result, err := remote.Cost(c.Context, c.Args().First(), readOptions(c)...)
	if err != nil {
		return err
	}
	return reportResult(c, result)
}

func printPlan(c *cli.Context, remote *client.Client) error {
	if err := checkOutputFlag(c, "output", planEndings); err != nil {
		return err
	}
	var plan engine.Plan
	var err error
	switch name := c.Args().First(); {
	case c.IsSet("source") && c.IsSet("target"):
		return cmdline.Usagef("give --source or --target, not both")
	case c.IsSet("source"):
		plan, err = remote.PlanOf(c.Context, name, engine.Source, c.String("source"), readOptions(c)...)
	case c.IsSet("target"):
		plan, err = remote.PlanOf(c.Context, name, engine.Target, c.String("target"), readOptions(c)...)
	default:
		plan, err = remote.Plan(c.Context, name, readOptions(c)...)
	}
	if err != nil {
		return err
	}
	if plan.Cost == nil {
		note(c, fmt.Sprintf("version %d has no plan: it is empty or infeasible", plan.Version))
	}
	if c.IsSet("output") {
		return writePlan(c, c.String("output"), plan)
	}
	rows := [][]any{{"SOURCE", "TARGET", "MASS"}}
	for _, f := range plan.Flows {
		mass := display.Number(f.Mass)
		if f.Held {
			mass += " (held)"
		}
		rows = append(rows, []any{f.Source, f.Target, mass})
	}
	return reportTable(c, plan, rows)
}

func watchInstance(c *cli.Context, remote *client.Client) error {
	if c.Bool("changes") {
		return printEach(c, remote.WatchChanges(c.Context, c.Args().First(), c.Uint64("after")), reportEvent)
	}
	return printEach(c, remote.Watch(c.Context, c.Args().First(), c.Uint64("after")), reportResult)
}

func printEach[T any](c *cli.Context, watch iter.Seq2[T, error], show func(*cli.Context, T) error) error {
	for result, err := range watch {
		if c.Err() != nil {
			break // Ctrl-C is how a watch is meant to end.
		}
		if err != nil {
			return err
		}
		if err := show(c, result); err != nil {
			return err
		}
	}
	return nil
}

func verifyInstance(c *cli.Context, remote *client.Client) error {
	meter := progress.Start(c.App.ErrWriter, "verifying")
	defer meter.Stop()
	p, err := proof.Fetch(c.Context, remote, c.Args().First())
	if err != nil {
		return err
	}
	verdict, err := interrupt.Await(c.Context, p.Verify)
	if err != nil {
		return err
	}
	meter.Stop()
	return reportLine(c, verdict, verdict.String())
}

func exportInstance(c *cli.Context, remote *client.Client) error {
	problem, version, err := remote.Problem(c.Context, c.Args().First(), readOptions(c)...)
	if err != nil {
		return err
	}
	note(c, fmt.Sprintf("exporting version %d", version))
	return display.JSON(c.App.Writer, problem)
}

func deleteInstance(c *cli.Context, remote *client.Client) error {
	name := c.Args().First()
	if err := remote.Delete(c.Context, name, writeOptions(c)...); err != nil {
		return err
	}
	return reportLine(c, map[string]string{"deleted": name}, "deleted "+name)
}
