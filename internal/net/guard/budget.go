package guard

import (
	"sync"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
)

// allowances is the number of tenants that together can fill the reserve.
const allowances = 16

// budget counts the requests in flight and their memory. Nothing waits for it, so
// two half-read bodies cannot wait for each other.
//
// A quarter of the memory is a reserve, of which each tenant may use only its
// allowance. Requests that fit there never meet another tenant's. The rest of the
// memory goes to whoever asks first.
type budget struct {
	maxRequests                      int
	maxShared, maxReserve, allowance int64

	mu              sync.Mutex
	requests        int
	shared, reserve int64
	// tenants has those with a request in flight.
	tenants map[string]*account
}

type account struct {
	name     string
	requests int
	reserve  int64
}

func newBudget(requests int, memory int64) *budget {
	reserve := memory / 4
	return &budget{
		maxRequests: requests, maxShared: memory - reserve, maxReserve: reserve, allowance: reserve / allowances,
		tenants: map[string]*account{},
	}
}

// Hold is one request's part of the budget. A nil Hold has no bound.
type Hold struct {
	budget *budget
	tenant *account
	// At most one of these is not zero.
	shared, reserve int64
}

// open counts a request, even one for which it returns a refusal.
func (b *budget) open() (*Hold, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.requests++; b.requests > b.maxRequests {
		return &Hold{budget: b}, wire.Errorf(wire.Overloaded,
			"the node is serving its limit of %d requests and watches; try again, or raise --max-connections", b.maxRequests)
	}
	return &Hold{budget: b}, nil
}

func (h *Hold) close() {
	b := h.budget
	b.mu.Lock()
	defer b.mu.Unlock()
	b.requests--
	if h.tenant != nil {
		h.release()
		if h.tenant.requests--; h.tenant.requests == 0 {
			delete(b.tenants, h.tenant.name)
		}
	}
}

// Admit says whose the request is, and must come before Set. It refuses a tenant
// that has three quarters of the requests that the others leave, so that some are
// always left. A second call does nothing.
func (h *Hold) Admit(tenant string) error {
	if h == nil || h.tenant != nil {
		return nil
	}
	b := h.budget
	b.mu.Lock()
	defer b.mu.Unlock()
	a := b.tenants[tenant]
	if a == nil {
		a = &account{name: tenant}
		b.tenants[tenant] = a
	} else if free := b.maxRequests - b.requests + 1; a.requests >= 3*free {
		return wire.Errorf(wire.Overloaded,
			"the tenant has %d requests and watches open on this node, which is its share; try again, or raise --max-connections", a.requests)
	}
	a.requests++
	h.tenant = a
	return nil
}

// Most returns what a request could hold on a node that had no other.
func (h *Hold) Most() int64 {
	if h == nil {
		return 1<<63 - 1
	}
	return h.budget.maxShared
}

// Bytes returns what the request holds.
func (h *Hold) Bytes() int64 {
	if h == nil {
		return 0
	}
	h.budget.mu.Lock()
	defer h.budget.mu.Unlock()
	return h.reserve + h.shared
}

// Fits refuses a request that will need more than Most.
func (h *Hold) Fits(bytes int64) error {
	if bytes <= h.Most() {
		return nil
	}
	return wire.Errorf(engine.LimitExceeded, "the request needs at least %.1f MiB of memory and the node has %.1f MiB for one; make it smaller, or raise --request-memory",
		mebibytes(bytes), mebibytes(h.Most()))
}

// Set makes the request hold so many bytes, until it ends. A refusal frees all that
// it held, in the same step, so that of two requests that cannot both fit one goes on.
func (h *Hold) Set(bytes int64) error {
	if h == nil {
		return nil
	}
	b := h.budget
	b.mu.Lock()
	defer b.mu.Unlock()
	h.release()
	switch {
	case bytes <= min(b.allowance-h.tenant.reserve, b.maxReserve-b.reserve):
		h.reserve = bytes
		h.tenant.reserve += bytes
		b.reserve += bytes
	case bytes <= b.maxShared-b.shared:
		h.shared = bytes
		b.shared += bytes
	case bytes > b.maxShared:
		return h.Fits(bytes)
	default:
		return wire.Errorf(wire.Overloaded, "other requests fill the node's memory for requests; try again, or raise --request-memory")
	}
	return nil
}

func (h *Hold) release() {
	h.budget.shared -= h.shared
	h.budget.reserve -= h.reserve
	h.tenant.reserve -= h.reserve
	h.shared, h.reserve = 0, 0
}

func mebibytes(bytes int64) float64 { return float64(bytes) / (1 << 20) }
