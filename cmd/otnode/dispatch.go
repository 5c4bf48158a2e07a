package main

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"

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
		&cli.Float64Flag{Name: "switch-cost", Usage: "count each pair of the standing plan `C` cheaper while the next plan is chosen"},
		&cli.StringFlag{Name: "retain-sources", Usage: "keep only the newest sources, or those named lately: `LIMIT` is a count such as 5000, a time such as 30s, or both with a comma"},
		&cli.StringFlag{Name: "retain-targets", Usage: "the same `LIMIT` for the targets"},
	}
}

// retentionFlag reads --retain-sources or --retain-targets.
func retentionFlag(c *cli.Context, name string) (r engine.Retention, _ error) {
	if !c.IsSet(name) {
		return r, nil
	}
	for limit := range strings.SplitSeq(c.String(name), ",") {
		points, errPoints := strconv.Atoi(limit)
		duration, errDuration := cmdline.ParseDuration(limit)
		switch {
		case errPoints == nil && points > 0 && r.Points == nil:
			r.Points = &points
		case errPoints != nil && errDuration == nil && duration > 0 && r.Seconds == nil:
			r.Seconds = new(duration.Seconds())
		default:
			return r, cmdline.Usagef("--%s is %q; give a count such as 5000, a time such as 30s, or both with a comma", name, c.String(name))
		}
	}
	return r, nil
}

// checkMatchingFlags finds bad usage before any file is read.
func checkMatchingFlags(c *cli.Context) error {
	for _, f := range []struct {
		name string
		mass engine.MassMode
	}{{"max-cost", ""}, {"threshold", ""}, {"switch-cost", ""}, {"penalty", engine.Penalized}, {"ship", engine.Partial}} {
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
	_, errSources := retentionFlag(c, "retain-sources")
	_, errTargets := retentionFlag(c, "retain-targets")
	return cmp.Or(errSources, errTargets)
}

// applyMatchingFlags sets a problem's fields from the flags that are given.
func applyMatchingFlags(c *cli.Context, p *engine.Problem) {
	for name, field := range map[string]**float64{"max-cost": &p.MaxCost, "penalty": &p.Penalty, "ship": &p.Ship, "switch-cost": &p.SwitchCost} {
		if c.IsSet(name) {
			*field = new(c.Float64(name))
		}
	}
	retain := cmp.Or(p.Retain, new(engine.Retain))
	for name, field := range map[string]*engine.Retention{"retain-sources": &retain.Sources, "retain-targets": &retain.Targets} {
		if c.IsSet(name) {
			*field, _ = retentionFlag(c, name) // checkMatchingFlags has refused a bad one
			p.Retain = retain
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
		if e.Skipped != nil {
			line += fmt.Sprintf("  (%d skipped)", len(*e.Skipped))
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
		return display.Table(w, append(rows, expiredRows(e.Expired)...))
	})
}

// expiredRows has the columns of a change, with a word in place of the mass.
func expiredRows(e *engine.Expired) (rows [][]any) {
	if e == nil {
		return nil
	}
	for _, id := range e.Sources {
		rows = append(rows, []any{"", id, "", "expired"})
	}
	for _, id := range e.Targets {
		rows = append(rows, []any{"", "", id, "expired"})
	}
	for _, pair := range e.Holds {
		rows = append(rows, []any{"", pair.Source, pair.Target, "hold expired"})
	}
	return rows
}
