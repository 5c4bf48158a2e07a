// Package localcluster runs a cluster of real "otnode serve" processes on
// loopback, for the demo and for tests.
package localcluster

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sync/errgroup"
)

// Config describes a cluster.
type Config struct {
	// Binary is the path of the otnode executable.
	Binary string
	// Dir receives a data directory and a log per node. The caller removes it.
	Dir string
	// Nodes is the number of nodes.
	Nodes int
	// Flags are added to every node's command line.
	Flags []string
	// Env holds KEY=VALUE entries added to every node's environment.
	Env []string
}

// Cluster is a fixed set of nodes, each running or not.
type Cluster struct {
	// Nodes have the IDs n1, n2 and so on.
	Nodes []*Node
}

// Start starts every node and waits until all are ready. The context bounds
// only the wait: the nodes run until Close. On error none is left running.
func Start(ctx context.Context, cfg Config) (*Cluster, error) {
	c, err := New(cfg)
	if err != nil {
		return nil, err
	}
	return c.start(ctx)
}

func (c *Cluster) start(ctx context.Context) (*Cluster, error) {
	for _, n := range c.Nodes {
		if err := n.Start(); err != nil {
			c.Close()
			return nil, err
		}
	}
	if err := c.WaitReady(ctx); err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

// New chooses ports and flags but starts nothing, for a caller that wants to
// start the nodes in an order of its own.
func New(cfg Config) (*Cluster, error) {
	if cfg.Nodes < 1 {
		return nil, errors.New("a cluster needs at least one node")
	}
	if err := os.MkdirAll(cfg.Dir, 0o700); err != nil {
		return nil, err
	}
	addrs, err := freeAddrs(2 * cfg.Nodes)
	if err != nil {
		return nil, err
	}
	listen, peers := addrs[:cfg.Nodes], addrs[cfg.Nodes:]
	c := &Cluster{}
	for i := range cfg.Nodes {
		id := "n" + strconv.Itoa(i+1)
		n := &Node{
			ID:        id,
			URL:       "http://" + listen[i],
			PeerAddr:  peers[i],
			DataDir:   filepath.Join(cfg.Dir, id),
			LogPath:   filepath.Join(cfg.Dir, id+".log"),
			binary:    cfg.Binary,
			env:       cfg.Env,
			readyPath: "/readyz",
		}
		n.args = []string{"serve", "--data-dir", n.DataDir, "--listen", listen[i], "--peer-listen", n.PeerAddr, "--node-id", id}
		if cfg.Nodes > 1 {
			n.args = append(n.args, "--join", strings.Join(peers, ","), "--bootstrap-expect", strconv.Itoa(cfg.Nodes))
		}
		n.args = append(n.args, cfg.Flags...)
		c.Nodes = append(c.Nodes, n)
	}
	return c, nil
}

// WaitReady waits until every node that has been started, and not killed or
// stopped since, is ready. It fails as soon as one of them exits.
func (c *Cluster) WaitReady(ctx context.Context) error {
	g, ctx := errgroup.WithContext(ctx)
	for _, n := range c.Nodes {
		if n.current() != nil {
			g.Go(func() error { return n.WaitReady(ctx) })
		}
	}
	return g.Wait()
}

// URLs returns the HTTP address of every node, running or not.
func (c *Cluster) URLs() []string {
	urls := make([]string, len(c.Nodes))
	for i, n := range c.Nodes {
		urls[i] = n.URL
	}
	return urls
}

// Node returns the node with the given ID.
func (c *Cluster) Node(id string) (*Node, error) {
	for _, n := range c.Nodes {
		if n.ID == id {
			return n, nil
		}
	}
	return nil, fmt.Errorf("the cluster has no node %q", id)
}

// Close kills every node and returns once all have exited.
func (c *Cluster) Close() {
	for _, n := range c.Nodes {
		n.Kill()
	}
}
