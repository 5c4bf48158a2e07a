package main

import (
	"fmt"
	"io"
	"math"

	"github.com/urfave/cli/v2"

	"github.com/otnode/otnode/client"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/cli/cmdline"
	"github.com/otnode/otnode/internal/cli/display"
	"github.com/otnode/otnode/internal/format/wire"
)

// matchingFlags say who may be matched.
func matchingFlags() []cli.Flag {
	return []cli.Flag{
		&cli.Float64Flag{Name: "max-cost", Usage: "forbid the pairs that cost more than `C`: under haversine, a radius in km", DefaultText: "no limit"},
		&cli.Float64Flag{Name: "penalty", Usage: "with --mass penalized, a unit left behind costs `P`, unless a column named penalty gives its point's own"},
		&cli.Float64Flag{Name: "ship", Usage: "with --mass partial, ship at most `MASS`", DefaultText: "the smaller total"},
	}
}

// checkMatchingFlags finds bad usage before any file is read.
func checkMatchingFlags(c *cli.Context) error {
	for _, f := range []struct {
		name string
		mass engine.MassMode
	}{{"max-cost", ""}, {"threshold", ""}, {"penalty", engine.Penalized}, {"ship", engine.Partial}} {
		switch x := c.Float64(f.name); {
		case !c.IsSet(f.name):
		case math.IsNaN(x) || math.IsInf(x, 0):
			return cmdline.Usagef("--%s must be a finite number", f.name)
		case f.mass != "" && x < 0:
			return cmdline.Usagef("--%s must be zero or more", f.name)
		case f.mass != "" && !c.IsSet("problem") && c.String("mass") != string(f.mass):
			return cmdline.Usagef("--%s needs --mass %s", f.name, f.mass)
		}
	}
	return nil
}

// applyMatchingFlags sets a problem's fields from the flags that are given.
func applyMatchingFlags(c *cli.Context, p *engine.Problem) {
	for name, field := range map[string]**float64{"max-cost": &p.MaxCost, "penalty": &p.Penalty, "ship": &p.Ship} {
		if c.IsSet(name) {
			*field = new(c.Float64(name))
		}
	}
}

// refuseExpiry refuses a retention that needs a clock, which solve does not have.
func refuseExpiry(retain *engine.Retain) *engine.Error {
	if retain == nil || retain.Sources.Seconds == nil && retain.Targets.Seconds == nil {
		return nil
	}
	return wire.Errorf(engine.InvalidRequest, `retain: "seconds" needs a clock, and solve has none; use "points", or create an instance on a server`)
}

// solveBatch applies a batch to a local instance, within the limits.
func solveBatch(in *engine.Instance, batch engine.Batch, limits engine.Limits, changes bool) (client.Event, error) {
	for i, u := range batch.Updates {
		if refusal := refuseExpiry(u.Retain.Value); refusal != nil {
			refusal.Index = &i
			return client.Event{}, refusal
		}
	}
	shape := in.Shape()
	if err := (engine.Limits{Updates: limits.Updates, IDBytes: limits.IDBytes}).CheckBatch(shape, batch); err != nil {
		return client.Event{}, err
	}
	admit := func(next engine.Shape) error { return wire.NameBudget(limits.CheckGrowth(shape, next), "--max-memory") }
	result, changed, err := in.ApplyWith(batch, engine.Options{Changes: changes, Admit: admit})
	if changes && changed == nil {
		changed = []engine.Change{}
	}
	return client.Event{Result: result, Changes: changed}, err
}

func changesFlag() cli.Flag {
	return switchFlag("changes", "print the flows that each version changes; a mass of 0 means that the flow is gone")
}

// reportEvent prints a result, and below it any changes.
func reportEvent(c *cli.Context, e client.Event) error {
	return report(c, e, func(w io.Writer) error {
		line := display.Result(e.Result)
		if c.Bool("dry-run") {
			line += "  (dry run)"
		}
		if e.Reset {
			line += "  (the whole plan follows)"
		}
		if _, err := fmt.Fprintln(w, display.Text(line)); err != nil {
			return err
		}
		var rows [][]any
		for _, change := range e.Changes {
			rows = append(rows, []any{"", change.Source, change.Target, display.Number(change.Mass)})
		}
		return display.Table(w, rows)
	})
}
