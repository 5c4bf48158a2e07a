// Package catalog is the state machine of the one group that every node
// follows. It holds the members, the tenants with their tokens, and each instance's identity,
// replicas and memory. Updates to an instance do not pass through it.
package catalog

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/otnode/otnode/internal/format/codec"
	"github.com/otnode/otnode/internal/format/release"
	"github.com/otnode/otnode/internal/idempotency"
)

// Group is the name of the catalog's Raft group.
const Group = "catalog"

// Client reaches the catalog's leader, and keeps the local copy current. Any goroutine may call it.
type Client interface {
	// Command commits a command, and waits until the local copy has it. A refusal is in
	// the Reply; the error is a failure to get one.
	Command(context.Context, Command) (Reply, error)
	// Sync waits until the local copy has all that was committed before the call.
	Sync(context.Context) error
	// Synced reports whether a Sync has succeeded since the node started. Until then the
	// copy may be older than the groups on disk, and must not be used to create or remove one.
	Synced() bool
	// SyncOnce calls Sync unless Synced.
	SyncOnce(context.Context) error
}

// SyncWithin is Client.Sync with a time limit of its own.
func SyncWithin(ctx context.Context, c Client, limit time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	return c.Sync(ctx)
}

// Catalog is one node's copy, as a raft.FSM. It may be behind the leader's, but
// it never goes back. It is safe for concurrent use.
type Catalog struct {
	// MaxFormat is the highest format that this node can use. It may be lowered before any other use.
	MaxFormat int

	mu      sync.RWMutex
	state   *state
	changed chan struct{} // closed and replaced at each change
	clock   idempotency.Clock
}

// New returns an empty catalog.
func New() *Catalog {
	return &Catalog{MaxFormat: release.Latest, state: newState(), changed: make(chan struct{})}
}

// Apply implements raft.FSM. It returns a Reply. It panics on an entry that it
// cannot read, because a node can do nothing safely without the catalog.
func (c *Catalog) Apply(entry *raft.Log) any {
	var command Command
	if err := decode(entry.Data, &command); err != nil {
		panic(fmt.Sprintf("catalog log entry %d: %v", entry.Index, err))
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	// A group that is opened afresh replays entries that have been applied.
	if entry.Index <= c.state.Index {
		return Reply{}
	}
	c.state.Index = entry.Index
	if t := command.ticket(); t != nil {
		c.clock.Observe(t.Time)
	}
	reply := c.state.apply(command)
	reply.Index = entry.Index
	c.announce()
	return reply
}

// decode reads a log entry or a snapshot: its format in one byte, then JSON.
// It refuses unknown fields: to ignore what a later release wrote would
// make this copy diverge from the others.
func decode(data []byte, v interface{ check() error }) error {
	if len(data) == 0 {
		return errIncomplete
	}
	if err := release.Check("it", uint64(data[0]), release.Latest); err != nil {
		return err
	}
	decoder := json.NewDecoder(bytes.NewReader(data[1:]))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(v); err != nil {
		return err
	}
	return v.check()
}

func (c *Catalog) announce() {
	close(c.changed)
	c.changed = make(chan struct{})
}

// Snapshot implements raft.FSM.
func (c *Catalog) Snapshot() (raft.FSMSnapshot, error) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	data, err := json.Marshal(c.state)
	if err != nil {
		return nil, err
	}
	w := codec.Writer{Format: uint64(c.state.format())}
	w.Bytes(append([]byte{byte(c.state.format())}, data...))
	c.state.outcomes.Write(&w)
	return codec.Image(w.Data), nil
}

// Restore implements raft.FSM.
func (c *Catalog) Restore(source io.ReadCloser) error {
	data, err := io.ReadAll(source)
	if err != nil {
		return err
	}
	r, s := codec.NewReader(data), newState()
	if err := decode(r.Bytes(), s); err != nil {
		return fmt.Errorf("catalog snapshot: %w", err)
	}
	r.Format = uint64(s.format())
	s.outcomes = idempotency.ReadTable(r)
	if err := r.Finish(); err != nil {
		return fmt.Errorf("catalog snapshot: %w", err)
	}
	for _, in := range slices.SortedFunc(maps.Values(s.Instances), func(a, b *Instance) int { return cmp.Compare(a.Name, b.Name) }) {
		s.add(in)
	}
	s.index.changes, s.index.changesAfter = nil, s.Index
	c.mu.Lock()
	defer c.mu.Unlock()
	if s.Index > c.state.Index {
		c.state = s
		c.clock.Resume(&s.outcomes)
		c.announce()
	}
	return nil
}

// read returns what get finds in the state, between two commands.
func read[T any](c *Catalog, get func(*state) T) T {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return get(c.state)
}

// Index returns that of the last command applied.
func (c *Catalog) Index() uint64 {
	return read(c, func(s *state) uint64 { return s.Index })
}

// Await waits until the command at index has been applied.
func (c *Catalog) Await(ctx context.Context, index uint64) error {
	for {
		c.mu.RLock()
		at, changed := c.state.Index, c.changed
		c.mu.RUnlock()
		if at >= index {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return fmt.Errorf("the catalog is at entry %d of %d: %w", at, index, ctx.Err())
		}
	}
}

// Formed reports whether the cluster has opened for writes.
func (c *Catalog) Formed() bool {
	return read(c, func(s *state) bool { return s.Formed })
}

// Memory returns what a replica of an instance is charged, or zero for none.
func (c *Catalog) Memory(id string) int64 {
	c.mu.RLock()
	defer c.mu.RUnlock()
	if in := c.state.Instances[id]; in != nil {
		return in.Reservation.Memory
	}
	return 0
}

// Lookup finds the instance that has a name, in any phase. It returns nil for
// none, and an error if there is no such tenant.
func (c *Catalog) Lookup(tenant, name string) (*Instance, error) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	if c.state.Tenants[tenant] == nil {
		return nil, NoTenant(tenant)
	}
	return clone(c.state.lookup(tenant, name)), nil
}

// Instance finds an instance by ID, or returns nil.
func (c *Catalog) Instance(id string) *Instance {
	return read(c, func(s *state) *Instance { return clone(s.Instances[id]) })
}

func clone(in *Instance) *Instance {
	if in == nil {
		return nil
	}
	return new(*in)
}

// Instances returns every instance, in any phase and no order.
func (c *Catalog) Instances() []Instance {
	c.mu.RLock()
	defer c.mu.RUnlock()
	all := make([]Instance, 0, len(c.state.Instances))
	for _, in := range c.state.Instances {
		all = append(all, *in)
	}
	return all
}

// List returns up to limit of a tenant's instances whose names sort after the
// given one. It leaves out those still being created.
func (c *Catalog) List(tenant, after string, limit int) (page []Instance, more bool, err error) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	t := c.state.Tenants[tenant]
	if t == nil {
		return nil, false, NoTenant(tenant)
	}
	from, found := slices.BinarySearch(t.names, after)
	if found {
		from++
	}
	for _, name := range t.names[from:] {
		if in := c.state.Instances[t.ids[name]]; in.Phase != Creating {
			if len(page) == limit {
				return page, true, nil
			}
			page = append(page, *in)
		}
	}
	return page, false, nil
}
