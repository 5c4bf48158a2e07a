package main

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/otnode/otnode/client"
	"github.com/otnode/otnode/cluster"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/sched/wait"
)

func operatorCommands() []*cli.Command {
	return []*cli.Command{clusterCommand(), readyCommand(), tenantCommand(), tokenCommand(), backupCommand(), restoreCommand()}
}

func switchFlag(name, usage string) cli.Flag {
	return &cli.BoolFlag{Name: name, Usage: usage, DisableDefaultText: true}
}

func replicasFlag() cli.Flag {
	return &cli.IntFlag{Name: "replicas", Value: cluster.DefaultReplicas, Usage: "keep `N` copies: 1, 3 or 5"}
}

func clusterCommand() *cli.Command {
	moveFlags := func(more ...cli.Flag) []cli.Flag {
		return append(more, switchFlag("dry-run", "print the moves, and make none"), switchFlag("no-wait", "return once the request is recorded"))
	}
	const goesOn = "The cluster does the work, and goes on if this command is interrupted."
	return &cli.Command{
		Name:  "cluster",
		Usage: "inspect a cluster, and take nodes out of it",
		Subcommands: []*cli.Command{
			remoteCommand(cli.Command{
				Name: "status", Usage: "list the nodes, with their state and load",
				Flags: []cli.Flag{switchFlag("check", "exit with status 1 unless every node answers, every instance has all its replicas, and no solve has run for 15 s")},
			}, printClusterStatus),
			remoteCommand(cli.Command{
				Name: "drain", Usage: "move every replica off a node, and keep new ones away", ArgsUsage: "NODE", Description: goesOn,
				Flags: moveFlags(switchFlag("cancel", "let the node take replicas again")),
			}, drainNode),
			remoteCommand(cli.Command{
				Name: "remove", Usage: "drain a node, alive or dead, and take it out for good", ArgsUsage: "NODE", Description: goesOn,
				Flags: moveFlags(),
			}, removeNode),
			remoteCommand(cli.Command{
				Name: "rebalance", Usage: "even out replicas and leaders now", Description: goesOn, Flags: moveFlags(),
			}, rebalance),
			remoteCommand(cli.Command{
				Name: "recover", Usage: "go on after a majority is gone for good; this can lose writes",
				UsageText: "otnode cluster recover [LOST_NODE...] --dry-run|--accept-data-loss", Description: aboutRecovery,
				Flags: []cli.Flag{
					switchFlag("dry-run", "print what has lost its majority, and change nothing"),
					switchFlag("accept-data-loss", "confirm that the nodes are gone for good"),
				},
			}, recoverCluster),
		},
	}
}

func printClusterStatus(c *cli.Context, remote *client.Client) error {
	status, err := remote.Cluster(c.Context)
	if err != nil {
		return err
	}
	if status.Leader == "" {
		note(c, "the catalog has no leader, so instances cannot be created, deleted or repaired")
	}
	if status.Degraded+status.Unavailable+status.Moves > 0 {
		note(c, fmt.Sprintf("of %d instances, %d lack a replica and %d a majority; %d moves are left", status.Instances, status.Degraded+status.Unavailable, status.Unavailable, status.Moves))
	}
	if slices.ContainsFunc(status.Nodes, func(n client.Node) bool { return n.Format > status.Format }) {
		note(c, fmt.Sprintf("an upgrade is under way; the cluster stays at format %d until every node can use a higher one", status.Format))
	}
	for _, s := range status.Solving {
		note(c, fmt.Sprintf("%s/%s has been solving on %s since %s, for %.0f s", s.Tenant, s.Name, s.Node, s.Since.Format(time.RFC3339), s.Seconds))
	}
	rows := [][]any{{"NODE", "STATE", "REPLICAS", "LEADERS", "AWAKE", "MEMORY", "ZONE", "URL", "PEER", "RELEASE"}}
	for _, n := range status.Nodes {
		if n.Drain != "" {
			n.State += "," + n.Drain
		}
		memory := fmt.Sprintf("%d/%dMiB", n.Memory>>20, n.MemoryBudget>>20)
		rows = append(rows, []any{n.ID, n.State, n.Replicas, n.Leaders, n.Awake, memory, orDash(n.Zone), orDash(n.URL), orDash(n.Peer), orDash(n.Release)})
	}
	if err := reportTable(c, status, rows); err != nil || !c.Bool("check") {
		return err
	}
	if problems := problemsOf(status); len(problems) > 0 {
		return wire.Errorf("check_failed", "%s", strings.Join(problems, "; "))
	}
	return nil
}

// problemsOf lists what is wrong with a cluster, the worst first.
func problemsOf(status client.Cluster) (problems []string) {
	var dead []string
	// lead counts the catalog's voters that answer, less those that do not.
	lead := 0
	for _, n := range status.Nodes {
		vote := 1
		if n.State != wire.NodeAlive {
			dead, vote = append(dead, n.ID), -1
		}
		if n.Voter {
			lead += vote
		}
	}
	if lead <= 0 && len(dead) > 0 {
		problems = append(problems, "the cluster has lost its majority")
	} else if status.Leader == "" {
		problems = append(problems, "the catalog has no leader")
	}
	if status.Unavailable > 0 {
		problems = append(problems, fmt.Sprintf("%d instance(s) lack a majority", status.Unavailable))
	}
	if len(dead) > 0 {
		problems = append(problems, "no answer from "+strings.Join(dead, ", "))
	}
	if status.Degraded > 0 {
		problems = append(problems, fmt.Sprintf("%d instance(s) work with a replica missing", status.Degraded))
	}
	for _, s := range status.Solving {
		if s.Seconds >= wait.Request.Seconds() {
			problems = append(problems, fmt.Sprintf("%s/%s has been solving for longer than a request waits", s.Tenant, s.Name))
		}
	}
	return problems
}

func orDash(text string) string {
	if text == "" {
		return "-"
	}
	return text
}
