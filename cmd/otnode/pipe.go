package main

import (
	"context"
	"errors"
	"math"
	"os"
	"strconv"

	"github.com/dustin/go-humanize"
	"github.com/urfave/cli/v2"

	"github.com/otnode/otnode/internal/cli/cmdline"
	"github.com/otnode/otnode/internal/cli/interrupt"
	"github.com/otnode/otnode/internal/cli/pipe"
)

// pipeCommand is the engine of the Python package. LIFELINE is the descriptor of a pipe on which
// nothing is sent. It closes however the parent ends, and so stops a solve that nobody awaits.
// REQUESTS and SPARE are the descriptors of the files that hold the requests.
func pipeCommand() *cli.Command {
	return &cli.Command{
		Name: "__pipe", Hidden: true,
		Action: func(c *cli.Context) error {
			if err := wantArguments(c, "PROTOCOL", "LIFELINE", "REQUESTS", "SPARE"); err != nil {
				return err
			}
			lifeline := inherited(c.Args().Get(1))
			requests := [2]*os.File{inherited(c.Args().Get(2)), inherited(c.Args().Get(3))}
			if c.Args().First() != pipe.Protocol || lifeline == nil || requests[0] == nil || requests[1] == nil {
				return cmdline.Usagef("this otnode speaks protocol %s; use the Python package of its own release", pipe.Protocol)
			}
			ctx, stop := context.WithCancel(c.Context)
			defer stop()
			go func() {
				_, _ = lifeline.Read(make([]byte, 1))
				stop()
			}()
			// Where the size of the memory is unknown, there is no limit.
			budget, _ := defaultMemoryBudget()
			if given := os.Getenv(pipe.BudgetVariable); given != "" {
				bytes, err := humanize.ParseBytes(given)
				if err != nil || bytes > math.MaxInt64 {
					return cmdline.Usagef("%s is %q; give a size such as 8GiB, or 0 for no limit", pipe.BudgetVariable, given)
				}
				budget = int64(bytes)
			}
			if total, err := machineMemory(); err == nil {
				if err := collectNear(total); err != nil {
					return err
				}
			}
			_, err := interrupt.Await(ctx, func() (struct{}, error) {
				return struct{}{}, pipe.Serve(ctx, os.Stdin, requests, os.Stdout, budget)
			})
			if errors.Is(err, context.Canceled) {
				return nil
			}
			return err
		},
	}
}

// inherited returns the open file that has a descriptor, or nil if that is no number.
func inherited(descriptor string) *os.File {
	number, err := strconv.ParseUint(descriptor, 10, 31)
	if err != nil {
		return nil
	}
	return os.NewFile(uintptr(number), "descriptor "+descriptor)
}
