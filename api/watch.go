package api

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/otnode/otnode/cluster"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/sched/claim"
)

const (
	lastEventHeader = "Last-Event-ID"
	// keepAlive is the longest silence on a healthy stream.
	keepAlive = 5 * time.Second
)

func (s *server) watch(x *exchange) error {
	changes := x.flag("changes")
	leave, err := s.openWatch(x.name.Tenant)
	if err != nil {
		return err
	}
	defer leave()
	ctx, cancel := context.WithCancel(x.r.Context())
	var keeper sync.WaitGroup
	defer keeper.Wait()
	defer cancel()
	keeper.Go(func() {
		defer cancel()
		s.keepWatch(ctx, x)
	})

	// All that can refuse the watch comes before the stream, to get a status.
	current, err := s.node.Read(ctx, x.name, cluster.Query{View: cluster.Cost, Stale: x.stale})
	if err != nil {
		return err
	}
	after, err := x.resumePoint(current)
	if err != nil {
		return err
	}
	next := func() ([]wire.Event, error) { return s.events(ctx, x, current.Instance, after, changes) }
	var results []wire.Event
	if after < current.Version {
		if changes && x.r.Header.Get(lastEventHeader) == "" {
			after = 0 // the watcher has no plan yet
		}
		if results, err = next(); err != nil {
			return err
		}
	}
	x.w.Header().Set("Content-Type", "text/event-stream")
	// Otherwise nginx holds events back until its buffer is full.
	x.w.Header().Set("X-Accel-Buffering", "no")
	x.w.Header().Set(wire.InstanceHeader, current.Instance)
	if x.r.Method == http.MethodHead {
		return nil
	}

	for out := (stream{w: x.w}); ; results, err = next() {
		if _, denial := s.authorize(x.r.Context(), x); denial != nil {
			s.record(x, denial)
			results, err = nil, denial
		} else if ctx.Err() != nil {
			return nil
		}
		if err != nil {
			out.event("event: error", wire.Details(err))
		}
		for _, result := range results {
			after = result.Version
			out.event(fmt.Sprintf("id: %d", after), result)
		}
		if !out.flush() || err != nil {
			return nil
		}
		_ = x.hold(0) // giving back cannot fail
	}
}

// events waits about a second for the versions after the given one.
func (s *server) events(ctx context.Context, x *exchange, id string, after uint64, changes bool) ([]wire.Event, error) {
	events, err := s.node.Events(ctx, id, after, changes, x.stale)
	if full := x.holdEvents(events...); full != nil {
		return nil, full
	}
	return events, err
}

// holdEvents reserves the memory of events and of their text, which a slow caller keeps in use.
func (x *exchange) holdEvents(events ...wire.Event) error { return x.hold(claim.ForJSON(events)) }

// keepWatch returns when a watch must end, even one that is waiting for a leader: the
// node is stopping, or the token no longer holds.
func (s *server) keepWatch(ctx context.Context, x *exchange) {
	var recheck <-chan time.Time
	if x.caller.token.ID != "" {
		recheck = time.Tick(recheckAfter)
	}
	for {
		select {
		case <-s.Stopping:
			return
		case <-ctx.Done():
			return
		case <-recheck:
			if _, err := s.authorize(ctx, x); err != nil {
				return
			}
		}
	}
}

// resumePoint is the version after which the watch begins.
func (x *exchange) resumePoint(current cluster.Document) (uint64, error) {
	if id := x.r.Header.Get(wire.InstanceHeader); id != "" && id != current.Instance {
		return 0, wire.Errorf(wire.NotFound, "the instance has been deleted, and %q is now another", x.name.Instance)
	}
	last := x.r.Header.Get(lastEventHeader)
	if last == "" {
		return current.Version - 1, nil
	}
	after, err := strconv.ParseUint(last, 10, 64)
	if err != nil {
		return 0, invalid("Last-Event-ID is %.40q; it must be a version", last)
	}
	if after > current.Version && !x.stale {
		return 0, wire.Errorf(engine.VersionConflict,
			"Last-Event-ID is %d and the instance is at version %d; it may have been created again, so watch without the header", after, current.Version)
	}
	return after, nil
}

// stream writes server-sent events.
type stream struct {
	w       http.ResponseWriter
	pending []byte
	sent    time.Time
}

func (s *stream) event(heading string, v any) {
	data, _ := json.Marshal(v) // results and problems hold nothing that JSON lacks
	s.pending = slices.Grow(s.pending, len(heading)+len(data)+len("\ndata: \n\n"))
	s.pending = append(s.pending, heading+"\ndata: "...)
	s.pending = append(append(s.pending, data...), "\n\n"...)
}

// flush reports whether the watcher is still there.
func (s *stream) flush() bool {
	if len(s.pending) == 0 {
		if time.Since(s.sent) < keepAlive {
			return true
		}
		s.pending = append(s.pending, ": waiting\n\n"...)
	}
	_, err := s.w.Write(s.pending)
	s.pending, s.sent = nil, time.Now()
	return err == nil && http.NewResponseController(s.w).Flush() == nil
}

// watchers counts a node's open watches.
type watchers struct {
	mu       sync.Mutex
	total    int
	byTenant map[string]int
}

// openWatch counts a watch until leave is called, or refuses it.
func (s *server) openWatch(tenant string) (leave func(), _ error) {
	w := &s.watchers
	w.mu.Lock()
	defer w.mu.Unlock()
	if s.MaxTenantWatches > 0 && w.byTenant[tenant] >= s.MaxTenantWatches {
		return nil, wire.Errorf(wire.Overloaded,
			"the tenant has %d watches open on this node, which is the limit; close some, use another node, or raise --max-tenant-watches", s.MaxTenantWatches)
	}
	if s.MaxWatches > 0 && w.total >= s.MaxWatches {
		return nil, wire.Errorf(wire.Overloaded, "this node has all the watches that it takes; use another node, or raise --max-watches")
	}
	w.total++
	w.byTenant[tenant]++
	return func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.total--
		if w.byTenant[tenant]--; w.byTenant[tenant] == 0 {
			delete(w.byTenant, tenant)
		}
	}, nil
}
