package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/otnode/otnode/client"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/cli/display"
	"github.com/otnode/otnode/internal/cli/driftreport"
	"github.com/otnode/otnode/internal/drift"
	"github.com/otnode/otnode/internal/format/wire"
)

func testCommand() *cli.Command {
	return remoteCommand(cli.Command{
		Name: "test", Usage: "say whether the two sides differ by more than chance", ArgsUsage: "NAME", Description: aboutTest,
		Flags: append(testFlags(), switchFlag("set-threshold", "make the test's threshold the instance's; the level does not hold for later windows"), staleFlag()),
	}, testInstance)
}

func testInstance(c *cli.Context, remote *client.Client) error {
	settings := testSettings(c)
	if err := drift.Check(settings); err != nil {
		return asUsage(err)
	}
	name := c.Args().First()
	test, err := showing(c, "testing", func() (client.Test, error) { return remote.Test(c.Context, name, settings, readOptions(c)...) })
	if err != nil {
		return err
	}
	if err := reportLine(c, test, driftreport.Verdict(test)); err != nil || !c.Bool("set-threshold") {
		return err
	}
	configure := engine.Update{Op: engine.Configure, Threshold: engine.Setting[float64]{Given: true, Value: &test.Threshold}}
	result, err := remote.Update(c.Context, name, engine.Batch{Updates: []engine.Update{configure}})
	if err == nil {
		note(c, fmt.Sprintf("the threshold is %s from version %d; the level holds for the rows just tested, and later undrifted windows may cross it far more often (otnode monitor has a level that holds)", display.Number(test.Threshold), result.Version))
	}
	return err
}

func explainCommand() *cli.Command {
	return remoteCommand(cli.Command{
		Name: "explain", Usage: "list the columns and points behind the cost", ArgsUsage: "NAME",
		Flags: []cli.Flag{topFlag(), staleFlag()},
	}, explainInstance)
}

func explainInstance(c *cli.Context, remote *client.Client) error {
	e, err := remote.Explain(c.Context, c.Args().First(), c.Int("top"), readOptions(c)...)
	if err != nil {
		return err
	}
	if e.Cost == nil {
		return reportLine(c, e, fmt.Sprintf("version %d has no plan: it is empty or infeasible", e.Version))
	}
	return report(c, e, func(w io.Writer) error {
		if _, err := fmt.Fprintf(w, "version %d  cost %s\n", e.Version, display.Number(*e.Cost)); err != nil {
			return err
		}
		return driftreport.Tables(w, *e.Cost, e.Drivers, c.Int("top"), "SOURCE", "TARGET")
	})
}

// createNamed creates an instance with the names of a table's columns, or without them where
// the server or some node of its cluster is of a release that has none.
func createNamed(c *cli.Context, problem engine.Problem, names []string, create func(engine.Problem) (engine.Result, error)) (engine.Result, error) {
	if names == nil {
		return create(problem)
	}
	named := problem
	named.Columns = names
	result, err := create(named)
	code := wire.CodeOf(err)
	if code != wire.Refused && (code != engine.InvalidRequest || !strings.Contains(err.Error(), `unknown field "columns"`)) {
		return result, err
	}
	if result, err = create(problem); err == nil {
		note(c, "the cluster keeps no names of columns until every node is upgraded, so later tables must have their columns in this order")
	}
	return result, err
}
