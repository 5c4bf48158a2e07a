// Package fair shares a node's cores between the work of its tenants.
//
// Each goroutine of a solve holds one slot, and offers it back at the engine's
// checkpoints. A slot goes to the tenant that has had the least time, and within
// a tenant to each solve in turn. So tenants get equal time however many
// instances they keep busy, and a short solve never waits for a long one to end.
// A tenant that is alone on the node never waits.
package fair

import (
	"context"
	"runtime"
	"slices"
	"sync"
	"time"
)

const (
	// quantum is how long a solve keeps a slot against an equal. Shorter turns
	// would spend their time refilling the caches.
	quantum = 5 * time.Millisecond
	// credit bounds how much less time a tenant is taken to have had than another. One
	// that is idle, or wants less than its share, cannot save up more.
	credit = 4 * quantum
	// spareThreads is how many more threads than cores may run Go code.
	spareThreads = 2
)

// process is the only scheduler outside tests. It is global because the cores are: two in
// one process would each hand out all of them.
var process = newScheduler(runtime.GOMAXPROCS(0))

// SpareThreads lets Go run more threads than solves will take. With none idle, it looks
// at the network only every 10 ms, and a request takes several such hops.
func SpareThreads() { runtime.GOMAXPROCS(process.cores + spareThreads) }

type scheduler struct {
	cores int
	epoch time.Time

	mu sync.Mutex
	// accounts holds the tenants that have an instance awake or work in hand, and busy
	// those that are running or waiting.
	accounts map[string]*account
	busy     []*account
	// usage outlives a tenant's account.
	usage map[string]*Usage
	// most is the most time that any tenant has had.
	most    time.Duration
	charged time.Duration // when the accounts were last brought up to date
	// armed is set while a timer is to look at those that wait.
	armed bool
}

func newScheduler(cores int) *scheduler {
	return &scheduler{cores: cores, epoch: time.Now(), accounts: map[string]*account{}, usage: map[string]*Usage{}}
}

// account is one tenant's use of the cores.
type account struct {
	users   int
	usage   *Usage
	served  time.Duration
	running int
	waiting []chan struct{}
}

func (a *account) idle() bool { return a.running == 0 && len(a.waiting) == 0 }

func (s *scheduler) now() time.Duration { return time.Since(s.epoch) }

func (s *scheduler) shared() bool { return len(s.accounts) > 1 }

// slots leaves a shared node one core for requests and Raft.
func (s *scheduler) slots() int { return max(s.cores-1, 1) }

// lock also charges the time since the last change, and returns the present.
func (s *scheduler) lock() time.Duration {
	s.mu.Lock()
	now := s.now()
	for _, a := range s.busy {
		ran := time.Duration(a.running) * (now - s.charged)
		a.served += ran
		a.usage.Ran += ran
		a.usage.Waited += time.Duration(len(a.waiting)) * (now - s.charged)
		s.most = max(s.most, a.served)
	}
	for _, a := range s.busy {
		a.served = max(a.served, s.most-credit)
	}
	s.charged = now
	return now
}

// open returns a tenant's account, which lasts until each user has closed it.
func (s *scheduler) open(tenant string) (_ *account, closeIt func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	a := s.accounts[tenant]
	if a == nil {
		a = &account{usage: s.usageOf(tenant)}
		s.accounts[tenant] = a
	}
	a.users++
	return a, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if a.users--; a.users == 0 {
			delete(s.accounts, tenant)
		}
	}
}

// begin gives a slot at once, even one too many: most solves end before their
// first checkpoint is due, and the next checkpoint of any solve evens it out.
func (s *scheduler) begin(a *account) time.Duration {
	now := s.lock()
	defer s.mu.Unlock()
	if a.idle() {
		a.served = max(a.served, s.most-credit)
		s.busy = append(s.busy, a)
	}
	a.running++
	return now
}

// recruit gives a running solve another slot, if a core is free.
func (s *scheduler) recruit(a *account) bool {
	s.lock()
	defer s.mu.Unlock()
	free := s.cores
	if s.shared() {
		free = s.slots()
	}
	for _, b := range s.busy {
		free -= b.running
	}
	if free > 0 {
		a.running++
	}
	return free > 0
}

func (s *scheduler) end(a *account) {
	s.lock()
	defer s.mu.Unlock()
	if a.running--; a.idle() {
		s.busy = slices.DeleteFunc(s.busy, func(b *account) bool { return b == a })
	}
	s.dispatch()
}

// ahead counts the slots that a tenant must respect. Those of a tenant that has had
// more than its share do not count: it gives them up at its next checkpoint, and
// nobody waits for that, since some work has none.
func (s *scheduler) ahead(a *account) (slots int) {
	for _, b := range s.busy {
		if b.served <= a.served+quantum {
			slots += b.running
		}
	}
	return slots
}

// neediest returns the waiting tenant that has had the least time, or nil.
func (s *scheduler) neediest() (first *account) {
	for _, a := range s.busy {
		if len(a.waiting) > 0 && (first == nil || a.served < first.served) {
			first = a
		}
	}
	return first
}

func (s *scheduler) dispatch() {
	a := s.neediest()
	for ; a != nil && (s.ahead(a) < s.slots() || !s.shared()); a = s.neediest() {
		close(a.waiting[0])
		a.waiting = a.waiting[1:]
		a.running++
	}
	if a != nil && !s.armed {
		s.armed = true
		time.AfterFunc(quantum, func() {
			s.lock()
			defer s.mu.Unlock()
			s.armed = false
			s.dispatch()
		})
	}
}

// offer gives up a slot that has been held for so long, if another has the better
// claim, and waits to get one back or for the context to end. Either way the
// caller holds a slot again.
func (s *scheduler) offer(ctx context.Context, a *account, held time.Duration) (waited, shared bool) {
	s.lock()
	s.dispatch()
	shared = s.shared()
	if !shared || s.ahead(a) <= s.slots() && (held < quantum || len(a.waiting) == 0) {
		s.mu.Unlock()
		return false, shared
	}
	turn := make(chan struct{})
	a.waiting = append(a.waiting, turn)
	a.running--
	s.dispatch()
	s.mu.Unlock()
	select {
	case <-turn:
	case <-ctx.Done():
		s.lock()
		defer s.mu.Unlock()
		if i := slices.Index(a.waiting, turn); i >= 0 {
			a.waiting = slices.Delete(a.waiting, i, i+1)
			a.running++
		}
	}
	return true, true
}
