package main

import (
	"github.com/urfave/cli/v2"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/cli/cmdline"
	"github.com/otnode/otnode/internal/cli/input"
)

const sizeCategory = "Limits (0 is no limit; bytes may have a unit, as in 2GiB)"

// sizeLimitFlags are the limits on input, for every command that solves.
func sizeLimitFlags() []cli.Flag {
	defaults := engine.DefaultLimits()
	limit := func(name string, value int64, usage string) *cli.Int64Flag {
		return &cli.Int64Flag{
			Name: name, Value: value, Usage: usage, Category: sizeCategory,
			Action: func(_ *cli.Context, given int64) error {
				if given < 0 {
					return cmdline.Usagef("--%s %d is negative; 0 means no limit", name, given)
				}
				return nil
			},
		}
	}
	memory := limit("max-memory", defaults.Memory, "at most `N` bytes of estimated memory an instance")
	memory.DefaultText = "the memory budget, normally half of the memory"
	return []cli.Flag{
		limit("max-points", int64(defaults.Points), "at most `N` points a side"),
		limit("max-dimensions", int64(defaults.Dimensions), "at most `N` coordinates a point"),
		limit("max-updates", int64(defaults.Updates), "at most `N` updates a batch"),
		limit("max-id-bytes", int64(defaults.IDBytes), "at most `N` bytes an ID"),
		cmdline.SizeFlag(limit("max-create-bytes", 1<<30, "at most `N` bytes in a problem, or in a table once unpacked")),
		cmdline.SizeFlag(limit("max-body-bytes", 16<<20, "at most `N` bytes in a batch, in any other body, or in one row of a table")),
		cmdline.SizeFlag(memory),
	}
}

func sizeLimits(c *cli.Context) input.Limits {
	return input.Limits{
		Limits: engine.Limits{
			Points:     int(c.Int64("max-points")),
			Dimensions: int(c.Int64("max-dimensions")),
			Updates:    int(c.Int64("max-updates")),
			IDBytes:    int(c.Int64("max-id-bytes")),
			Memory:     c.Int64("max-memory"),
		},
		FileBytes: c.Int64("max-create-bytes"),
		LineBytes: c.Int64("max-body-bytes"),
	}
}

// localLimits bound what a command holds on this machine. A node's budget for
// memory applies here too: a refusal beats running out.
func localLimits(c *cli.Context) input.Limits {
	limits := sizeLimits(c)
	if budget, err := defaultMemoryBudget(); err == nil && !c.IsSet("max-memory") {
		limits.Memory = budget
	}
	return limits
}
