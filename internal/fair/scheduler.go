// Package fair shares a node's cores between the solves of its tenants.
//
// Each goroutine of a solve holds one slot, and offers it back at the engine's
// checkpoints. A slot goes to the tenant that has had the least time, and within
// a tenant to each solve in turn. So tenants get equal time however many
// instances they keep busy, and a short solve never waits for a long one to end.
package fair

import (
	"context"
	"math"
	"runtime"
	"slices"
	"sync"
	"time"
)

const (
	// quantum is how long a solve keeps a slot against an equal. Shorter turns
	// would spend their time refilling the caches.
	quantum = 5 * time.Millisecond
	// credit is how far ahead of the others a tenant is when it has been idle. It
	// cannot save up more.
	credit = 4 * quantum
)

// Scheduler holds the slots of one node. Its zero value is ready to use, and has
// one slot for each processor.
type Scheduler struct {
	// cores and clock are set by tests.
	cores int
	clock func() time.Duration

	mu sync.Mutex
	// accounts holds every tenant that has solved here, and busy those that are
	// running or waiting.
	accounts map[string]*account
	busy     []*account
	running  int
	// tenants counts the accounts, but for that of solves whose tenant is not known.
	tenants int
	// floor is the least time that a busy tenant has had, and never falls.
	floor   time.Duration
	charged time.Duration // when the accounts were last brought up to date
}

// account is one tenant's use of the cores.
type account struct {
	served  time.Duration
	running int
	waiting []chan struct{}
}

var epoch = time.Now()

func (s *Scheduler) now() time.Duration {
	if s.clock != nil {
		return s.clock()
	}
	return time.Since(epoch)
}

// shared reports whether the node solves for more than one tenant.
func (s *Scheduler) shared() bool { return s.tenants > 1 }

// slots leaves a shared node one processor for requests and Raft. With all of them
// solving, Go looks at the network only every 10 ms.
func (s *Scheduler) slots() int {
	if s.cores == 0 {
		s.cores = runtime.GOMAXPROCS(0)
	}
	if s.shared() {
		return max(s.cores-1, 1)
	}
	return s.cores
}

// lock also charges the time since the last change, and returns the present.
func (s *Scheduler) lock() time.Duration {
	s.mu.Lock()
	now := s.now()
	least := time.Duration(math.MaxInt64)
	for _, a := range s.busy {
		a.served += time.Duration(a.running) * (now - s.charged)
		least = min(least, a.served)
	}
	if len(s.busy) > 0 {
		s.floor = max(s.floor, least)
	}
	s.charged = now
	return now
}

// begin gives a slot at once, even one too many: most solves end before their
// first checkpoint is due, and the next checkpoint of any solve evens it out.
func (s *Scheduler) begin(tenant string) (*account, time.Duration) {
	now := s.lock()
	defer s.mu.Unlock()
	a := s.accounts[tenant]
	if a == nil {
		if s.accounts == nil {
			s.accounts = map[string]*account{}
		}
		a = new(account)
		s.accounts[tenant] = a
		if tenant != "" {
			s.tenants++
		}
	}
	if a.idle() {
		a.served = max(a.served, s.floor-credit)
		s.busy = append(s.busy, a)
	}
	s.take(a, +1)
	return a, now
}

func (a *account) idle() bool { return a.running == 0 && len(a.waiting) == 0 }

func (s *Scheduler) take(a *account, slots int) {
	a.running += slots
	s.running += slots
}

// recruit gives a running solve another slot, if one is free.
func (s *Scheduler) recruit(a *account) bool {
	s.lock()
	defer s.mu.Unlock()
	free := s.running < s.slots()
	if free {
		s.take(a, +1)
	}
	return free
}

func (s *Scheduler) end(a *account) {
	s.lock()
	defer s.mu.Unlock()
	if s.take(a, -1); a.idle() {
		s.busy = slices.DeleteFunc(s.busy, func(b *account) bool { return b == a })
	}
	s.dispatch()
}

// neediest returns the waiting tenant that has had the least time, or nil.
func (s *Scheduler) neediest() (first *account) {
	for _, a := range s.busy {
		if len(a.waiting) > 0 && (first == nil || a.served < first.served) {
			first = a
		}
	}
	return first
}

func (s *Scheduler) dispatch() {
	for a := s.neediest(); a != nil && s.running < s.slots(); a = s.neediest() {
		close(a.waiting[0])
		a.waiting = a.waiting[1:]
		s.take(a, +1)
	}
}

// offer gives up a slot that has been held for so long, if another has the better
// claim, and waits to get one back or for the context to end. Either way the
// caller holds a slot again.
func (s *Scheduler) offer(ctx context.Context, a *account, held time.Duration) (waited, shared bool) {
	s.lock()
	shared = s.shared()
	rival := s.neediest()
	if s.running <= s.slots() && (rival == nil || held < quantum && rival.served+quantum > a.served) {
		s.mu.Unlock()
		return false, shared
	}
	turn := make(chan struct{})
	a.waiting = append(a.waiting, turn)
	s.take(a, -1)
	s.dispatch()
	s.mu.Unlock()
	select {
	case <-turn:
	case <-ctx.Done():
		s.lock()
		defer s.mu.Unlock()
		if i := slices.Index(a.waiting, turn); i >= 0 {
			a.waiting = slices.Delete(a.waiting, i, i+1)
			s.take(a, +1)
		}
	}
	return true, shared
}
