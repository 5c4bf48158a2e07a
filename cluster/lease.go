package cluster

import (
	"context"
	"sync"
	"time"

	"github.com/otnode/otnode/internal/wire"
)

const (
	// leaseTerm bounds the age of a catalog by which a token is accepted, and so the
	// time that a revocation takes.
	leaseTerm = 5 * time.Second
	// renewAfter leaves the rest of the term for an election in the catalog.
	renewAfter = 2 * time.Second
	// renewalGap bounds the work that unknown tokens can give the catalog.
	renewalGap = 100 * time.Millisecond
)

// lease knows how current the local catalog is. Only requests have it renewed, so an
// idle node does nothing.
type lease struct {
	wake chan struct{}

	mu sync.Mutex
	// current is a time before which the local catalog has every commit.
	current time.Time
	// next is closed when a renewal that has not begun yet has ended.
	next chan struct{}
	// running is the same for the one under way, or nil.
	running chan struct{}
}

// covers reports whether the catalog has every commit from before the given time. If
// not, it has a renewal made, and returns a channel that closes at its end.
func (l *lease) covers(since time.Time) (bool, <-chan struct{}) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case l.current.After(since):
		return true, nil
	case l.running != nil:
		return false, l.running
	case l.next == nil:
		l.next = make(chan struct{})
		l.wake <- struct{}{}
	}
	return false, l.next
}

func (n *Node) renewLeases() {
	l := &n.tenancy.lease
	for {
		select {
		case <-l.wake:
		case <-n.ctx.Done():
			return
		}
		l.mu.Lock()
		l.running, l.next = l.next, nil
		l.mu.Unlock()
		began := time.Now()
		ctx, cancel := context.WithTimeout(n.ctx, renewAfter)
		err := n.sync(ctx)
		cancel()
		l.mu.Lock()
		if err == nil {
			l.current = began
		}
		close(l.running)
		l.running = nil
		l.mu.Unlock()
		pause(n.ctx, renewalGap)
	}
}

var errUnconfirmed = wire.Errorf(wire.Unavailable, "this node cannot check tokens while it is out of touch with the cluster's catalog; try another node")

// confirm waits until the local catalog has every commit from before the given time.
func (n *Node) confirm(ctx context.Context, since time.Time) error {
	// The first renewal may have begun too early, and the second cannot have.
	for waits := 0; ; waits++ {
		ok, renewed := n.tenancy.lease.covers(since)
		if ok {
			return nil
		} else if waits == 2 {
			return errUnconfirmed
		}
		select {
		case <-renewed:
		case <-ctx.Done():
			return errUnconfirmed
		case <-n.ctx.Done():
			return errUnconfirmed
		}
	}
}
