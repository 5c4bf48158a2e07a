// Package cluster is one node of an otnode cluster: it finds the other nodes, follows the
// catalog, places instances, and carries each request to the replica that can answer it.
//
// It is a part of the server and is not meant for import: use package client or engine.
// Its exported names are frozen, so that programs which use them keep working.
//
// Every error that reaches a caller is an *engine.Error. Of a write, wire.Unavailable
// promises that it was not applied; wire.OutcomeUnknown promises nothing.
package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/otnode/otnode/cluster/internal/catalog"
	"github.com/otnode/otnode/cluster/internal/gauge"
	"github.com/otnode/otnode/cluster/internal/gossip"
	"github.com/otnode/otnode/cluster/internal/repair"
	"github.com/otnode/otnode/cluster/internal/replica"
	"github.com/otnode/otnode/cluster/internal/router"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/durable"
	"github.com/otnode/otnode/internal/format/release"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/net/peer"
	"github.com/otnode/otnode/internal/net/pki"
	"github.com/otnode/otnode/shard"
	"github.com/otnode/otnode/snapshot"
)

// Config describes a node.
type Config struct {
	DataDir string
	// NodeID is fixed when the data directory is first used. Empty takes the
	// stored one, or makes one up.
	NodeID string
	// Peers is the port for other nodes. The node closes it.
	Peers net.Listener
	// PeerAddr is the IP:port that other nodes dial. Empty means that of Peers.
	PeerAddr string
	// PeerTLS, unless nil, puts every link between nodes under mutual TLS.
	PeerTLS *pki.Source
	// ClientTLS, unless nil, is the certificate that clients are shown. The node
	// only reports its expiry.
	ClientTLS *pki.Source
	// URL is where the node serves HTTP.
	URL string
	// Join holds the peer addresses, as HOST:PORT, through which to find a cluster.
	// Names are looked up at each try.
	Join []string
	// BootstrapExpect is the number of blank nodes that together found a cluster.
	// Zero means 1 without Join, and never to found one with it.
	BootstrapExpect int
	Limits          engine.Limits
	// MemoryBudget bounds the estimated bytes of the replicas that are awake on
	// this node, and sets its share of all replicas.
	MemoryBudget int64
	// Zone names the nodes that may fail together. An instance's replicas are
	// spread over zones.
	Zone string
	// RepairAfter is how long a node may be silent before its replicas are rebuilt
	// elsewhere. Zero means a minute.
	RepairAfter time.Duration
	// SleepAfter is how long an instance may be idle before it leaves memory. With
	// zero it does so only to make room for another.
	SleepAfter time.Duration
	// SnapshotEntries is the most entries that a group logs between snapshots.
	SnapshotEntries uint64
	// AcceptJournalLoss lets the groups whose only voter is this node go on after damage to its
	// journal, without the changes that were lost with it.
	AcceptJournalLoss bool
	Log               *slog.Logger

	// maxFormat, unless zero, lets a test stand in for a node of an earlier release.
	maxFormat int
}

// Node is a running node. It starts and stops the parts under cluster/internal, and passes
// each call to one of them. Its methods are safe for concurrent use.
type Node struct {
	config    Config
	dir       directory
	self      peer.ID
	log       *slog.Logger
	network   *peer.Network
	gossip    *gossip.Gossip
	snapshots *snapshot.Store
	groups    *shard.Store
	catalog   *catalog.Catalog
	metrics   *metrics
	parts

	// joined is set once the node belongs to a cluster.
	joined atomic.Bool
	// ctx ends at Close, which then waits for the workers.
	ctx     context.Context
	cancel  context.CancelFunc
	workers sync.WaitGroup
}

// Start opens the data directory and starts the node. It does not wait for the
// cluster: see Ready.
func Start(config Config) (_ *Node, err error) {
	if config.BootstrapExpect == 0 && len(config.Join) == 0 {
		config.BootstrapExpect = 1
	}
	config.RepairAfter = cmp.Or(config.RepairAfter, time.Minute)
	n := &Node{config: config, log: config.Log, catalog: catalog.New()}
	n.dir.path, n.dir.maxFormat = config.DataDir, cmp.Or(config.maxFormat, release.Latest)
	n.catalog.MaxFormat = n.dir.maxFormat
	n.metrics = newMetrics(n)
	n.ctx, n.cancel = context.WithCancel(context.Background())
	defer func() {
		if err != nil {
			_ = n.Close()
		}
	}()
	id, err := n.openDataDir()
	if err != nil {
		return nil, fmt.Errorf("data directory %s: %w", config.DataDir, err)
	}
	n.dir.id.Store(&id)
	n.self = peer.NewID(id.Node, id.Identity)
	n.network = peer.New(n.self, peer.Port{Listener: config.Peers, Advertise: config.PeerAddr, TLS: config.PeerTLS, Log: n.log})
	if err := n.openGroups(id); err != nil {
		return nil, fmt.Errorf("data directory %s: %w", config.DataDir, err)
	}
	meta := gossip.Meta{Cluster: id.Cluster, Expect: config.BootstrapExpect, Memory: config.MemoryBudget, Zone: config.Zone, URL: config.URL}
	if n.gossip, err = gossip.Start(n.network, meta, n.log); err != nil {
		return nil, err
	}
	n.connectParts()
	n.workers.Go(func() {
		if n.enter() {
			n.joined.Store(true)
			n.startMemberWork(n.dir.id.Load().Cluster)
		}
	})
	return n, nil
}

func (n *Node) openDataDir() (identity, error) {
	dir := n.config.DataDir
	// A directory that must be refused is refused before anything in it changes.
	if _, err := readIdentity(dir, n.config.NodeID, n.dir.maxFormat); err != nil {
		return identity{}, err
	}
	if err := shard.CheckJournal(filepath.Join(dir, journalDir)); err != nil && !n.config.AcceptJournalLoss {
		return identity{}, err
	}
	if err := durable.MkdirAll(dir); err != nil {
		return identity{}, err
	}
	var err error
	if n.snapshots, err = snapshot.Open(filepath.Join(dir, snapshotsDir), n.log); err != nil {
		return identity{}, err
	}
	// The store's lock now guards the whole directory.
	for _, file := range []string{identityFile, gaugesFile} {
		if _, err := durable.Tidy(dir, file+"."); err != nil {
			n.log.Warn("cannot remove the files that a crash left unfinished", "error", err)
		}
	}
	id, err := readIdentity(dir, n.config.NodeID, n.dir.maxFormat)
	if err != nil || id.Identity != "" {
		return id, err
	}
	id = newIdentity(n.config.NodeID)
	return id, id.write(dir)
}

func (n *Node) openGroups(id identity) (err error) {
	n.gauges = &gauge.Board{Log: n.log, Catalog: n.catalog, Path: filepath.Join(n.config.DataDir, gaugesFile)}
	n.gauges.Load()
	n.replicas = &replica.Host{
		Self: n.self, Log: n.log, Catalog: n.catalog, Gauged: n.gauges.Record,
		Budget: n.config.MemoryBudget, SpoolDir: filepath.Join(n.config.DataDir, groupsDir),
	}
	n.groups, err = shard.Open(shard.Config{
		Dir: filepath.Join(n.config.DataDir, groupsDir), JournalDir: filepath.Join(n.config.DataDir, journalDir),
		Snapshots: n.snapshots, Network: n.network, Log: n.log, SnapshotEntries: n.config.SnapshotEntries,
		Sharing: func() bool { return n.dir.Format() >= release.Format2 },
		Sleep:   shard.Sleep{After: n.config.SleepAfter, Budget: n.config.MemoryBudget, Memory: n.replicas.Memory, Never: catalog.Group},
		Machine: n.replicas.NewMachine,
		Inspect: repair.DigestOf, AcceptJournalLoss: n.config.AcceptJournalLoss,
	})
	if n.replicas.Groups = n.groups; err != nil {
		return err
	} else if id.Cluster == "" {
		// A crash may have come between making the catalog's log and recording the cluster. No
		// other node has heard of such a log.
		return n.groups.Remove(catalog.Group)
	}
	return n.loadCatalog()
}

// loadCatalog fails for a node that can neither use its copy nor ask for another.
func (n *Node) loadCatalog() error {
	_, err := n.groups.Await(n.ctx, catalog.Group)
	if errors.Is(err, release.ErrNewer) {
		return err
	}
	if errors.Is(err, shard.ErrUnreadable) {
		return fmt.Errorf("the catalog: %w; mend the disk and start the node again", err)
	}
	if fault := n.replicas.CatalogFault(); fault != nil && !errors.Is(err, shard.ErrDisk) && len(n.config.Join) == 0 {
		return fmt.Errorf("%w; start the node with --join and the address of another, from which the catalog is rebuilt; "+
			"if there is none, start it with --accept-journal-loss after damage to its journal, "+
			"and otherwise restore a backup on an empty data directory", fault)
	}
	return nil
}

// ID returns the node's ID.
func (n *Node) ID() string { return n.self.Name() }

// Ready returns nil if the node can serve a write: it is a member of a cluster
// that has formed, and the catalog has just committed an entry for it. After a start it also
// waits until its replicas of the instances that are awake have caught up.
func (n *Node) Ready(ctx context.Context) error {
	if n.groups.Leaving() {
		return wire.Errorf(wire.Unavailable, "this node is stopping")
	}
	if n.catalog.IsRemoved(n.self) {
		return router.ErrRemoved
	}
	if fault := n.replicas.CatalogFault(); fault != nil && n.joined.Load() {
		return wire.Errorf(wire.Unavailable, "%v", fault)
	}
	if !n.catalog.Formed() {
		return wire.Errorf(wire.Unavailable, "the cluster has not formed yet, or this node has not heard from it")
	}
	if err := catalog.SyncWithin(ctx, n.router, time.Second); err != nil {
		return err
	}
	if !n.catalog.IsAdmitted(catalog.Member{ID: n.self, Memory: n.config.MemoryBudget, Zone: n.config.Zone}) {
		return wire.Errorf(wire.Unavailable, "this node has not been admitted to the cluster yet")
	}
	if err := n.groups.Rejoined(ctx, n.catalog.MemberIDs()); err != nil {
		return wire.Errorf(wire.Unavailable, "%v", err)
	}
	return nil
}

// HandOver passes leadership of every group to other nodes, so that Close costs no
// election. The node is unready from then on, and still serves requests.
func (n *Node) HandOver(ctx context.Context) { n.groups.Leave(ctx) }

// Close stops the node. It waits for updates that are being applied.
func (n *Node) Close() error {
	n.cancel()
	n.workers.Wait()
	var errs []error
	if n.groups != nil {
		n.groups.Close()
	}
	if n.gossip != nil {
		errs = append(errs, n.gossip.Close())
	}
	if n.network != nil {
		n.network.Close()
	} else {
		errs = append(errs, n.config.Peers.Close())
	}
	if n.snapshots != nil {
		errs = append(errs, n.snapshots.Close())
	}
	return errors.Join(errs...)
}
