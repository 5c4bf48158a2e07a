package fair

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/otnode/otnode/internal/pace"
)

// interval is the work between two offers of a slot.
const interval = 100 * time.Microsecond

// solver is the pace.Pacer of one instance. Outside Run it holds nothing back:
// reads pass the engine's checkpoints too.
type solver struct {
	scheduler *Scheduler
	tenant    func() string
	ctx       context.Context

	// account is set during Run.
	account *account
	// since is when the solve last got a slot, and due when it next offers it.
	since, due atomic.Int64
}

// Context returns a context for one instance: for making it, and for Run. The
// tenant is asked for at each solve, and is "" while it is not known.
func (s *Scheduler) Context(ctx context.Context, tenant func() string) context.Context {
	return pace.With(ctx, &solver{scheduler: s, tenant: tenant, ctx: ctx})
}

// abandoned is the panic that unwinds a solve whose context has ended.
type abandoned struct{}

// Run calls solve in its tenant's time, beside no other use of the instance. If
// the context ends it may cut solve short and return the context's error, and the
// instance is then unusable. Under any other context it only calls solve.
func Run[T any](ctx context.Context, solve func() (T, error)) (_ T, err error) {
	s, ok := pace.From(ctx).(*solver)
	if !ok {
		return solve()
	}
	var now time.Duration
	s.account, now = s.scheduler.begin(s.tenant())
	s.since.Store(int64(now))
	s.due.Store(int64(now + interval))
	defer func() {
		s.scheduler.end(s.account)
		s.account = nil
		if cause := recover(); cause == (abandoned{}) {
			err = s.ctx.Err()
		} else if cause != nil {
			panic(cause)
		}
	}()
	return solve()
}

func (s *solver) Checkpoint() {
	if s.account == nil {
		return
	}
	now := s.scheduler.now()
	if int64(now) < s.due.Load() {
		return
	}
	waited, shared := s.scheduler.offer(s.ctx, s.account, now-time.Duration(s.since.Load()))
	if s.ctx.Err() != nil {
		panic(abandoned{})
	}
	next := interval
	if waited {
		now = s.scheduler.now()
		s.since.Store(int64(now))
	} else if shared {
		// The kernel would leave another tenant's request behind this thread for a
		// time slice, at each of its hops. Other programs may keep the core for as
		// long, so the solve then works on for a part of what it lost.
		before := now
		yieldCore()
		now = s.scheduler.now()
		next = max(next, min(now-before, quantum)/4)
	}
	s.due.Store(int64(now + next))
}

func (s *solver) Recruit() bool { return s.account == nil || s.scheduler.recruit(s.account) }

func (s *solver) Dismiss() {
	if s.account != nil {
		s.scheduler.end(s.account)
	}
}
