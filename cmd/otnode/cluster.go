package main

import (
	"github.com/urfave/cli/v2"

	"github.com/otnode/otnode/client"
)

func operatorCommands() []*cli.Command { return []*cli.Command{clusterCommand()} }

func clusterCommand() *cli.Command {
	return &cli.Command{
		Name:  "cluster",
		Usage: "inspect a cluster",
		Subcommands: []*cli.Command{
			remoteCommand(cli.Command{Name: "status", Usage: "list the nodes, with their state and load"}, printClusterStatus),
		},
	}
}

func printClusterStatus(c *cli.Context, remote *client.Client) error {
	status, err := remote.Cluster(c.Context)
	if err != nil {
		return err
	}
	if status.Leader == "" {
		note(c, "the catalog has no leader, so instances cannot be created or deleted")
	}
	rows := [][]any{{"NODE", "STATE", "REPLICAS", "LEADERS", "URL", "PEER"}}
	for _, n := range status.Nodes {
		rows = append(rows, []any{n.ID, n.State, n.Replicas, n.Leaders, n.URL, n.Peer})
	}
	return reportTable(c, status, rows)
}
