package fair

import (
	"context"
	"errors"
	"math"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/otnode/otnode/internal/pace"
)

// These tests run on synctest's clock, where a sleep stands for work.
const step = 50 * time.Microsecond

func newScheduler(cores int) *Scheduler {
	start := time.Now()
	return &Scheduler{cores: cores, clock: func() time.Duration { return time.Since(start) }}
}

// solve works for the given time, and adds each step to done.
func solve(ctx context.Context, s *Scheduler, tenant string, work time.Duration, done *atomic.Int64) error {
	ctx = s.Context(ctx, func() string { return tenant })
	_, err := Run(ctx, func() (struct{}, error) {
		for ; work > 0; work -= step {
			time.Sleep(step)
			done.Add(int64(step))
			pace.From(ctx).Checkpoint()
		}
		return struct{}{}, nil
	})
	return err
}

// saturate keeps solves of a tenant going, each of the given length, until the
// context ends.
func saturate(ctx context.Context, all *sync.WaitGroup, s *Scheduler, tenant string, solves int, each time.Duration) *atomic.Int64 {
	done := new(atomic.Int64)
	for range solves {
		all.Go(func() {
			for solve(ctx, s, tenant, each, done) == nil {
			}
		})
	}
	return done
}

func near(t *testing.T, what string, got *atomic.Int64, want time.Duration) {
	t.Helper()
	if math.Abs(float64(got.Load())/float64(want)-1) > 0.08 {
		t.Errorf("%s had %v, want about %v", what, time.Duration(got.Load()), want)
	}
}

func inBubble(t *testing.T, cores int, test func(*testing.T, context.Context, *sync.WaitGroup, *Scheduler)) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithCancel(t.Context())
		var all sync.WaitGroup
		s := newScheduler(cores)
		test(t, ctx, &all, s)
		cancel()
		all.Wait()
		if s.running != 0 || len(s.busy) != 0 {
			t.Errorf("%d slots and %d tenants are left", s.running, len(s.busy))
		}
	})
}

func TestTenantsGetEqualTimeWhateverTheyRun(t *testing.T) {
	inBubble(t, 4, func(t *testing.T, ctx context.Context, all *sync.WaitGroup, s *Scheduler) {
		many := saturate(ctx, all, s, "many", 20, time.Hour)
		short := saturate(ctx, all, s, "short", 5, 3*time.Millisecond)
		few := saturate(ctx, all, s, "few", 2, time.Hour)
		time.Sleep(time.Second)
		near(t, "the tenant with many solves", many, time.Second)
		near(t, "the tenant with short solves", short, time.Second)
		near(t, "the tenant with few solves", few, time.Second)
	})
}

func TestALoneTenantHasEveryCoreAndItsSolvesTakeTurns(t *testing.T) {
	inBubble(t, 2, func(t *testing.T, ctx context.Context, all *sync.WaitGroup, s *Scheduler) {
		var solves []*atomic.Int64
		for range 4 {
			solves = append(solves, saturate(ctx, all, s, "only", 1, time.Hour))
		}
		time.Sleep(time.Second)
		for _, done := range solves {
			near(t, "one of four solves", done, time.Second/2)
		}
	})
}

func TestALightTenantDoesNotQueue(t *testing.T) {
	inBubble(t, 2, func(t *testing.T, ctx context.Context, all *sync.WaitGroup, s *Scheduler) {
		saturate(ctx, all, s, "heavy", 30, time.Hour)
		for range 20 {
			time.Sleep(23 * time.Millisecond)
			start := time.Now()
			if err := solve(ctx, s, "light", 2*time.Millisecond, new(atomic.Int64)); err != nil {
				t.Fatal(err)
			}
			if took := time.Since(start); took > 2*time.Millisecond+2*interval {
				t.Errorf("2 ms of work took %v", took)
			}
		}
	})
}

func TestIdleTimeIsNotSavedUp(t *testing.T) {
	inBubble(t, 2, func(t *testing.T, ctx context.Context, all *sync.WaitGroup, s *Scheduler) {
		early := saturate(ctx, all, s, "early", 1, time.Hour)
		time.Sleep(time.Second)
		early.Store(0)
		saturate(ctx, all, s, "late", 1, time.Hour)
		time.Sleep(time.Second)
		near(t, "the earlier tenant", early, time.Second/2)
	})
}

func TestASolveRecruitsOnlyFreeSlots(t *testing.T) {
	inBubble(t, 2, func(t *testing.T, ctx context.Context, _ *sync.WaitGroup, s *Scheduler) {
		ctx = s.Context(ctx, func() string { return "only" })
		got, _ := Run(ctx, func() ([2]bool, error) {
			defer pace.From(ctx).Dismiss()
			return [2]bool{pace.From(ctx).Recruit(), pace.From(ctx).Recruit()}, nil
		})
		if got != [2]bool{true, false} {
			t.Errorf("on two cores, the first and second recruits: %v", got)
		}
	})
}

func TestAWaitingSolveEndsWithItsContext(t *testing.T) {
	inBubble(t, 1, func(t *testing.T, ctx context.Context, all *sync.WaitGroup, s *Scheduler) {
		saturate(ctx, all, s, "only", 100, time.Hour)
		start := time.Now()
		brief, cancel := context.WithTimeout(ctx, 10*time.Millisecond)
		defer cancel()
		err := solve(brief, s, "only", time.Hour, new(atomic.Int64))
		if took := time.Since(start); !errors.Is(err, context.DeadlineExceeded) || took > 10*time.Millisecond+interval {
			t.Errorf("after %v: %v", took, err)
		}
	})
}

func TestAPanicFreesTheSlotAndGoesOn(t *testing.T) {
	inBubble(t, 1, func(t *testing.T, ctx context.Context, _ *sync.WaitGroup, s *Scheduler) {
		defer func() {
			if cause := recover(); cause != "fault" {
				t.Errorf("recovered %v", cause)
			}
		}()
		_, _ = Run(s.Context(ctx, func() string { return "only" }), func() (int, error) { panic("fault") })
	})
}
