// Package gossip tells a node which others exist, where they are and whether
// they are alive. It only informs: every decision is made through Raft.
package gossip

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"

	"github.com/otnode/otnode/internal/net/peer"
)

// Meta is what a node says of itself. It has no field that grows with the
// data, because memberlist panics above 512 bytes (hashicorp/memberlist#191).
type Meta struct {
	// Cluster is empty until the node has founded or joined one.
	Cluster string `json:"cluster,omitempty"`
	Expect  int    `json:"expect,omitempty"`
	Memory  int64  `json:"memory"`
	Zone    string `json:"zone,omitempty"`
	URL     string `json:"url"`
}

// Member is a node as gossip last saw it.
type Member struct {
	ID    peer.ID
	Addr  string
	Alive bool
	Meta
}

// Gossip is one node's part in the membership protocol.
type Gossip struct {
	network *peer.Network
	list    *memberlist.Memberlist
	lookup  func(ctx context.Context, network, host string) ([]netip.Addr, error)

	mu      sync.Mutex
	log     *slog.Logger
	meta    Meta
	members map[peer.ID]Member
	foreign map[string]bool // other clusters that have been reported
	vacated map[string]bool // the addresses of the members that have been forgotten
}

// Start begins to answer gossip. It contacts nobody until Join.
func Start(network *peer.Network, meta Meta, log *slog.Logger) (*Gossip, error) {
	g := &Gossip{network: network, log: log, meta: meta, members: map[peer.ID]Member{}, foreign: map[string]bool{}, vacated: map[string]bool{}}
	g.lookup = net.DefaultResolver.LookupNetIP
	// The margin is for the cluster's ID, which may come later.
	if size := len(g.encodedMeta()); size > memberlist.MetaMaxSize-64 {
		return nil, fmt.Errorf("this node's description takes %d bytes, too many for gossip", size)
	}
	config := memberlist.DefaultLANConfig()
	config.Name = string(network.Self())
	config.Transport = newTransport(network)
	config.Delegate, config.Events, config.Alive = delegate{g}, delegate{g}, delegate{g}
	config.Logger = slog.NewLogLogger(log.Handler(), slog.LevelDebug)
	config.DisableTcpPings = true // the ordinary pings already go over TCP
	config.TCPTimeout = 2 * time.Second
	// A known node may return at a new address (hashicorp/memberlist#157). Its
	// ID holds its data directory's identity, so no other node can claim it.
	config.DeadNodeReclaimTime = time.Millisecond
	var err error
	if g.list, err = memberlist.Create(config); err != nil {
		return nil, err
	}
	return g, nil
}

// Close stops gossiping. It announces no departure: a node that stops is still
// a member.
func (g *Gossip) Close() error {
	// memberlist's suspicion timers outlive its Shutdown, and still call back.
	g.mu.Lock()
	g.log = slog.New(slog.DiscardHandler)
	g.mu.Unlock()
	return g.list.Shutdown()
}

// Members returns the nodes seen since the start, this one included, in order
// of ID. It leaves out those of other clusters.
func (g *Gossip) Members() []Member {
	g.mu.Lock()
	defer g.mu.Unlock()
	var members []Member
	for _, m := range g.members {
		if !g.isForeign(m.Meta) {
			members = append(members, m)
		}
	}
	slices.SortFunc(members, func(a, b Member) int { return cmp.Compare(a.ID, b.ID) })
	return members
}

// Join exchanges views with the nodes at the given addresses, all at once.
func (g *Gossip) Join(addrs []string) error {
	errs := make([]error, len(addrs))
	var joins sync.WaitGroup
	for i, addr := range addrs {
		if addr != g.network.Addr() {
			joins.Go(func() { _, errs[i] = g.list.Join([]string{addr}) })
		}
	}
	joins.Wait()
	return errors.Join(errs...)
}

// Rejoin joins the seeds, the nodes that call this one and those thought dead,
// wherever no live member is known. Called periodically it heals a partition
// that has lasted long enough for memberlist to give up (hashicorp/memberlist#157).
// Seeds may be host names, which it looks up each time.
func (g *Gossip) Rejoin(seeds []string) error {
	seeds, unresolved := g.resolve(seeds)
	g.mu.Lock()
	addrs := slices.DeleteFunc(seeds, func(addr string) bool { return g.vacated[addr] })
	// A node that calls a blank one may be looking for the last to have had its address.
	if g.meta.Cluster != "" {
		addrs = append(addrs, g.network.Callers()...)
	}
	g.mu.Unlock()
	live := map[string]bool{}
	for _, m := range g.Members() {
		addrs = append(addrs, m.Addr)
		live[m.Addr] = live[m.Addr] || m.Alive
	}
	slices.Sort(addrs)
	return errors.Join(unresolved, g.Join(slices.DeleteFunc(slices.Compact(addrs), func(addr string) bool { return live[addr] })))
}

// Forget drops the dead members that are gone for good. Rejoin then leaves their addresses alone, even
// as seeds: a blank node there would take this cluster for its own.
func (g *Gossip) Forget(isGone func(peer.ID) bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for id, m := range g.members {
		if !m.Alive && isGone(id) {
			delete(g.members, id)
			g.vacated[m.Addr] = true
		}
	}
}

// SetCluster announces the cluster that this node now belongs to.
func (g *Gossip) SetCluster(cluster string) {
	g.mu.Lock()
	g.meta.Cluster = cluster
	g.mu.Unlock()
	// The timeout only ends the wait; the broadcast goes on.
	_ = g.list.UpdateNode(time.Millisecond)
}

func (g *Gossip) isForeign(meta Meta) bool {
	return meta.Cluster != "" && g.meta.Cluster != "" && meta.Cluster != g.meta.Cluster
}

func (g *Gossip) encodedMeta() []byte {
	g.mu.Lock()
	defer g.mu.Unlock()
	data, _ := json.Marshal(g.meta) // strings and integers cannot fail
	return data
}

func (g *Gossip) observe(node *memberlist.Node, alive bool) {
	m := Member{ID: peer.ID(node.Name), Addr: node.Address(), Alive: alive}
	if json.Unmarshal(node.Meta, &m.Meta) != nil {
		return
	}
	if alive {
		g.network.Locate(m.ID, m.Addr)
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	switch old, known := g.members[m.ID]; {
	case !alive:
		g.log.Warn("node is not answering", "peer", m.ID.Name())
	case known && !old.Alive:
		g.log.Info("node is back", "peer", m.ID.Name())
	}
	g.members[m.ID] = m
}

// delegate takes memberlist's calls, which come with its own lock held.
type delegate struct{ *Gossip }

func (d delegate) NodeMeta(int) []byte                { return d.encodedMeta() }
func (d delegate) NotifyJoin(node *memberlist.Node)   { d.observe(node, true) }
func (d delegate) NotifyUpdate(node *memberlist.Node) { d.observe(node, true) }
func (d delegate) NotifyLeave(node *memberlist.Node)  { d.observe(node, false) }
func (delegate) NotifyMsg([]byte)                     {}
func (delegate) GetBroadcasts(int, int) [][]byte      { return nil }
func (delegate) LocalState(bool) []byte               { return nil }
func (delegate) MergeRemoteState([]byte, bool)        {}

// NotifyAlive keeps two clusters from merging through a mistaken --join.
func (d delegate) NotifyAlive(node *memberlist.Node) error {
	var meta Meta
	if err := json.Unmarshal(node.Meta, &meta); err != nil {
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.isForeign(meta) {
		return nil
	}
	if !d.foreign[meta.Cluster] {
		d.foreign[meta.Cluster] = true
		d.log.Error("ignoring a node of another cluster; to move a node between clusters, start it with an empty data directory",
			"peer", peer.ID(node.Name).Name(), "address", node.Address())
	}
	return errors.New("the node belongs to another cluster")
}

// View is the part of Gossip that only reads.
type View interface {
	Members() []Member
	Alive() []Member
	Liveness() func(peer.ID) bool
}

// Alive returns those of Members that are taken for alive.
func (g *Gossip) Alive() []Member {
	return slices.DeleteFunc(g.Members(), func(m Member) bool { return !m.Alive })
}

// Liveness returns a test of whether a node was taken for alive at the time of this call.
func (g *Gossip) Liveness() func(peer.ID) bool {
	alive := IDs(g.Alive())
	return func(id peer.ID) bool { return slices.Contains(alive, id) }
}

// IDs returns the members' IDs.
func IDs(members []Member) (ids []peer.ID) {
	for _, m := range members {
		ids = append(ids, m.ID)
	}
	return ids
}

const lookupTimeout = 2 * time.Second

// resolve returns every IP:port that the seeds stand for now, spelled as members'
// addresses are. A name that fails does not hold back the others.
func (g *Gossip) resolve(seeds []string) ([]string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), lookupTimeout)
	defer cancel()
	found, errs := make([][]string, len(seeds)), make([]error, len(seeds))
	var lookups sync.WaitGroup
	for i, seed := range seeds {
		host, port, err := net.SplitHostPort(seed)
		if err != nil || net.ParseIP(host) != nil {
			found[i] = []string{seed}
			continue
		}
		lookups.Go(func() {
			var ips []netip.Addr
			ips, errs[i] = g.lookup(ctx, "ip", host)
			for _, ip := range ips {
				found[i] = append(found[i], net.JoinHostPort(ip.Unmap().String(), port))
			}
		})
	}
	lookups.Wait()
	return slices.Concat(found...), errors.Join(errs...)
}
