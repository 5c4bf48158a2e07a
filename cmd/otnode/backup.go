package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/otnode/otnode/client"
	"github.com/otnode/otnode/internal/cli/cmdline"
	"github.com/otnode/otnode/internal/cli/outfile"
	"github.com/otnode/otnode/internal/cli/progress"
	"github.com/otnode/otnode/internal/durable"
)

func backupCommand() *cli.Command {
	return remoteCommand(cli.Command{
		Name: "backup", Usage: "write the cluster, or one tenant, to a file", ArgsUsage: "FILE",
		Description: "The cluster goes on taking updates. Each instance is saved at one version.\n" +
			"Every tenant is saved, unless --tenant or OTNODE_TENANT names one.\n" +
			"FILE is replaced only by a backup that is whole and has passed its checksum.",
		Flags: []cli.Flag{staleFlag(), switchFlag("tokens", "save the hashes of the tenants' tokens, so that clients go on working after a restore")},
	}, writeBackup)
}

func restoreCommand() *cli.Command {
	return remoteCommand(cli.Command{
		Name: "restore", Usage: "load a backup into a cluster of any size", ArgsUsage: "FILE",
		Description: "A damaged backup, or one with a name that is taken, is refused and changes nothing.\n" +
			"If a restore is interrupted, run it again.",
		Flags: []cli.Flag{switchFlag("skip-existing", "restore only the instances whose names are free")},
	}, restoreBackup)
}

func writeBackup(c *cli.Context, remote *client.Client) error {
	path, tenant := c.Args().First(), ""
	if c.IsSet("tenant") {
		tenant = c.String("tenant")
	}
	if info, err := os.Lstat(path); path == "-" || path == "" || err == nil && !info.Mode().IsRegular() {
		return cmdline.Usagef("%q is not a regular file; a backup replaces its file whole, so it cannot go to a folder, link, pipe or device", path)
	}
	if err := outfile.Check(path); err != nil {
		return err
	}
	options := readOptions(c)
	if c.Bool("tokens") {
		options = append(options, client.WithTokens())
	}
	meter := progress.Start(c.App.ErrWriter, "backing up")
	var saved client.Backup
	err := durable.Replace(path, func(w io.Writer) (err error) {
		saved, err = remote.Backup(c.Context, w, tenant, options...)
		return err
	})
	if meter.Stop(); err != nil {
		return err
	}
	if tenant != "" {
		noteLeftOut(c, remote, tenant)
	}
	return reportLine(c, saved, fmt.Sprintf("saved %d instance(s)%s of %d tenant(s) in %s", saved.Instances, andTokens(saved), saved.Tenants, path))
}

func andTokens(b client.Backup) string {
	if b.Tokens == 0 {
		return ""
	}
	return fmt.Sprintf(" and %d token(s)", b.Tokens)
}

// noteLeftOut names the tenants that a backup of one lacks. A variable that was set
// for other commands is easily forgotten.
func noteLeftOut(c *cli.Context, remote *client.Client, saved string) {
	// A stale backup may be made with no majority, which the list needs.
	ctx, cancel := context.WithTimeout(c.Context, 3*time.Second)
	defer cancel()
	tenants, err := remote.Tenants(ctx)
	var others []string
	for _, tenant := range tenants {
		if tenant.Name != saved {
			others = append(others, tenant.Name)
		}
	}
	leftOut := fmt.Sprintf("%d other tenant(s): %s", len(others), strings.Join(others, ", "))
	if err != nil {
		leftOut = "any other tenant"
	} else if others == nil {
		return
	}
	if os.Getenv("OTNODE_TENANT") != saved {
		note(c, "the backup leaves out "+leftOut)
		return
	}
	note(c, fmt.Sprintf("WARNING: OTNODE_TENANT is set, so this backup has only the tenant %q and LEAVES OUT %s; unset the variable to save them all", saved, leftOut))
}

func restoreBackup(c *cli.Context, remote *client.Client) error {
	file, err := os.Open(c.Args().First())
	if err != nil {
		return err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return err
	} else if !info.Mode().IsRegular() {
		return errors.New("a backup is checked before it is sent, so it must be a regular file")
	}
	meter := progress.Start(c.App.ErrWriter, "restoring")
	loaded, err := remote.Restore(c.Context, file, info.Size(), c.Bool("skip-existing"))
	if meter.Stop(); err != nil {
		return err
	}
	line := fmt.Sprintf("restored %d instance(s)%s of %d tenant(s), as of %s",
		loaded.Instances-loaded.Skipped, andTokens(loaded), loaded.Tenants, loaded.Time.Format("2006-01-02 15:04:05 MST"))
	if loaded.Skipped > 0 {
		line += fmt.Sprintf("; %d more exist already, and are left as they are", loaded.Skipped)
	}
	return reportLine(c, loaded, line)
}
