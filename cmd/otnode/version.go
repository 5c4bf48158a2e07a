package main

import (
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/urfave/cli/v2"
)

func versionCommand() *cli.Command {
	return &cli.Command{
		Name:  "version",
		Usage: "print the version",
		Flags: []cli.Flag{jsonFlag()},
		Action: func(c *cli.Context) error {
			if err := wantArguments(c); err != nil {
				return err
			}
			// The Go command stamps the module's version from the tag or commit.
			version := "(devel)"
			if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
				version = info.Main.Version
			}
			platform := runtime.GOOS + "/" + runtime.GOARCH
			return reportLine(c,
				map[string]string{"version": version, "go": runtime.Version(), "platform": platform},
				fmt.Sprintf("otnode %s %s %s", version, runtime.Version(), platform))
		},
	}
}
