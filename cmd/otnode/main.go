// Command otnode keeps exact optimal transport solutions current: it is the
// server, its client, and a solver for local files.
package main

import (
	"context"
	"os"
	"os/signal"
	"slices"
	"syscall"

	"github.com/urfave/cli/v2"

	"github.com/otnode/otnode/internal/cli/cmdline"
)

func main() {
	abortOnCrash()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// The first signal asks the command to wind up; a second ends it at once.
	context.AfterFunc(ctx, stop)
	os.Exit(cmdline.Run(ctx, newApp(), os.Args[1:]))
}

func newApp() *cli.App {
	app := &cli.App{
		Name:      "otnode",
		Usage:     "exact optimal transport, kept current as the points change",
		Writer:    os.Stdout,
		ErrWriter: os.Stderr,
		Commands: slices.Concat(
			[]*cli.Command{demoCommand(), solveCommand(), driftCommand()},
			nodeCommands(),
			[]*cli.Command{instanceCommand(), monitorCommand()},
			operatorCommands(),
			[]*cli.Command{chaosCommand(), benchCommand(), versionCommand(), pipeCommand()},
			completionCommands(),
		),
	}
	addSettings(app)
	addExamples(app)
	return app
}
