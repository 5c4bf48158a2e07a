package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"slices"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/otnode/otnode/api"
	"github.com/otnode/otnode/cluster"
	"github.com/otnode/otnode/internal/cli/cmdline"
	"github.com/otnode/otnode/internal/ident"
	"github.com/otnode/otnode/internal/inject"
	"github.com/otnode/otnode/internal/sched/fair"
)

// stopTimeout bounds each stage of a shutdown. Cutting one short loses nothing:
// all that has been acknowledged is on disk.
const stopTimeout = 5 * time.Second

// nodeCommands run a node, and prepare what it needs.
func nodeCommands() []*cli.Command { return []*cli.Command{serveCommand(), certsCommand()} }

func serveCommand() *cli.Command {
	return &cli.Command{
		Name:  "serve",
		Usage: "run a node",
		Description: "With no flags this is a durable one-node cluster that others can join later.\n" +
			"For three nodes, give each the same --join list and --bootstrap-expect 3.\n" +
			"Any address beyond loopback needs --tls-dir and --admin-token-file; otnode certs makes both.",
		Flags: slices.Concat([]cli.Flag{
			&cli.StringFlag{Name: "data-dir", Value: "otnode-data", Usage: "keep the node's data in `DIR`"},
			&cli.StringFlag{Name: "node-id", Usage: "call the node `ID`, for the life of its data directory", DefaultText: "that of --tls-dir, the stored ID, or a random one"},
			&cli.IntFlag{Name: "bootstrap-expect", Usage: "found a cluster once `N` new nodes have met", DefaultText: "1 without --join; never with it"},
			cmdline.SizeFlag(&cli.Int64Flag{Name: "memory-budget", Usage: "keep at most `N` estimated bytes of instances awake, and take a share of replicas to match", DefaultText: "half of the memory"}),
			&cli.StringFlag{Name: "zone", Usage: "spread replicas over zones, and put this node in zone `NAME`"},
			cmdline.DurationFlag(&cli.DurationFlag{Name: "repair-after", Value: time.Minute, Usage: "rebuild the replicas of a node that has been gone for this `DURATION`"}),
			cmdline.DurationFlag(&cli.DurationFlag{Name: "sleep-after", Value: time.Minute, Usage: "free the memory of an instance that has been idle for this `DURATION`; 0 only to make room"}),
			&cli.Uint64Flag{Name: "snapshot-entries", Value: 8192, Usage: "snapshot an instance and cut its log at least every `N` entries"},
			&cli.BoolFlag{Name: "accept-journal-loss", Usage: "if the journal is damaged, go on without its last writes wherever no other node has a copy"},
			&cli.StringFlag{Name: "log-level", Value: "info", Usage: "log from this `LEVEL` up: debug, info, warn or error"},
		}, addressFlags(), tlsFlags(), accessFlags(), sizeLimitFlags(), boundFlags()),
		Action: serve,
	}
}

func serve(c *cli.Context) error {
	config, err := nodeConfig(c)
	if err != nil {
		return err
	}
	addrs, err := readAddresses(c)
	if err != nil {
		return err
	}
	certs, err := loadCertificates(c, &config)
	if err != nil {
		return err
	}
	if err := checkExposure(c, addrs, certs, config.Log); err != nil {
		return err
	}
	config.Join = addrs.join
	handler := api.Config{Stopping: c.Done(), Log: config.Log}
	if err := configureAccess(c, &handler); err != nil {
		return err
	}
	if err := configureBounds(c, &handler, config.MemoryBudget); err != nil {
		return err
	}
	listener, err := net.Listen("tcp", addrs.listen.String())
	if err != nil {
		return fmt.Errorf("%w; choose another with --listen", err)
	}
	defer listener.Close()
	port, err := net.Listen("tcp", addrs.peerListen.String())
	if err != nil {
		return fmt.Errorf("%w; choose another with --peer-listen", err)
	}
	defer port.Close()
	if config.PeerAddr, err = addrs.peerAddr(c.Context, port); err != nil {
		return err
	}
	config.Peers, config.PeerTLS, config.URL = port, certs.peers, addrs.publicURL(certs.scheme(), listener)
	config.ClientTLS = certs.clients
	defer certs.watch(config.Log)()
	if path := os.Getenv(inject.Variable); path != "" {
		config.Log.Warn("this node suffers the faults that otnode chaos writes to a file", "file", path)
		inject.Follow(c.Context, path)
	}
	fair.SpareThreads()
	node, err := cluster.Start(config)
	if err != nil {
		return err
	}

	server, listener := httpServer(c, node, handler, listener)
	config.Log.Info("serving", "node", node.ID(), "url", config.URL, "peer", config.PeerAddr,
		"data_dir", config.DataDir, "memory_budget", config.MemoryBudget)
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(certs.secure(server, listener)) }()
	select {
	case err = <-failed:
	case <-c.Done():
	}
	return errors.Join(err, stopNode(server, node, config.Log))
}

func stopNode(server *http.Server, node *cluster.Node, log *slog.Logger) error {
	handing, cancel := context.WithTimeout(context.Background(), stopTimeout)
	defer cancel()
	node.HandOver(handing)
	ctx, cancel := context.WithTimeout(context.Background(), stopTimeout)
	defer cancel()
	if server.Shutdown(ctx) != nil {
		_ = server.Close()
	}
	closed := make(chan error, 1)
	go func() { closed <- node.Close() }()
	select {
	case err := <-closed:
		return err
	case <-time.After(stopTimeout):
		log.Warn("stopping in the middle of a solve; the next start repeats it")
		return nil
	}
}

func nodeConfig(c *cli.Context) (cluster.Config, error) {
	config := cluster.Config{
		DataDir:         c.String("data-dir"),
		NodeID:          c.String("node-id"),
		BootstrapExpect: c.Int("bootstrap-expect"),
		Limits:          sizeLimits(c).Limits,
		MemoryBudget:    c.Int64("memory-budget"),
		SnapshotEntries: c.Uint64("snapshot-entries"),
		Zone:            c.String("zone"),
		RepairAfter:     c.Duration("repair-after"),
		SleepAfter:      c.Duration("sleep-after"),

		AcceptJournalLoss: c.Bool("accept-journal-loss"),
	}
	var level slog.Level
	switch {
	case c.NArg() > 0:
		return config, cmdline.Usagef("serve takes no arguments, and was given %q", c.Args().First())
	case config.DataDir == "":
		return config, cmdline.Usagef("--data-dir is empty")
	case config.BootstrapExpect < 0:
		return config, cmdline.Usagef("--bootstrap-expect %d is negative", config.BootstrapExpect)
	case config.RepairAfter < time.Second:
		return config, cmdline.Usagef("--repair-after must be at least 1s")
	case config.SleepAfter < 0:
		return config, cmdline.Usagef("--sleep-after %v is negative", config.SleepAfter)
	case config.SnapshotEntries == 0:
		return config, cmdline.Usagef("--snapshot-entries must be at least 1")
	case c.IsSet("memory-budget") && config.MemoryBudget <= 0:
		return config, cmdline.Usagef("--memory-budget must be a positive number of bytes")
	case level.UnmarshalText([]byte(c.String("log-level"))) != nil:
		return config, cmdline.Usagef("--log-level %q is not debug, info, warn or error", c.String("log-level"))
	}
	config.Log = slog.New(slog.NewTextHandler(c.App.ErrWriter, &slog.HandlerOptions{Level: level}))
	if c.IsSet("node-id") {
		if err := ident.CheckName("node ID", config.NodeID); err != nil {
			return config, cmdline.Usagef("--node-id: %v", err)
		}
	}
	if config.Zone != "" {
		if err := ident.CheckName("zone", config.Zone); err != nil {
			return config, cmdline.Usagef("--zone: %v", err)
		}
	}
	var err error
	if config.MemoryBudget == 0 {
		config.MemoryBudget, err = defaultMemoryBudget()
	}
	return config, err
}

// defaultMemoryBudget leaves half of the machine, or of the container, to
// requests, snapshots and the garbage collector.
func defaultMemoryBudget() (int64, error) {
	total, err := machineMemory()
	return total / 2, err
}
