package fair

import (
	"context"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

func TestUsageIsTheTimeThatEachTenantWorkedAndWaited(t *testing.T) {
	inBubble(t, 2, func(t *testing.T, ctx context.Context, all *sync.WaitGroup, s *scheduler) {
		var done atomic.Int64
		all.Go(func() { _ = solve(ctx, s, "short", 100*time.Millisecond, &done) })
		all.Go(func() { _ = solve(ctx, s, "long", 300*time.Millisecond, &done) })
		all.Wait()
		// The two share one slot until the short solve ends.
		usages := s.usages(func(string) bool { return true })
		for tenant, work := range map[string]time.Duration{"short": 100 * time.Millisecond, "long": 300 * time.Millisecond} {
			if u := usages[tenant]; u.Ran != work || (u.Waited-100*time.Millisecond).Abs() > credit {
				t.Errorf("%s: got %+v", tenant, u)
			}
		}
	})
}

func TestUsageIsKeptForABoundedNumberOfTenants(t *testing.T) {
	inBubble(t, 2, func(t *testing.T, ctx context.Context, _ *sync.WaitGroup, s *scheduler) {
		for i := range MaxCounted + 7 {
			_ = solve(ctx, s, strconv.Itoa(i), step, new(atomic.Int64))
		}
		time.Sleep(time.Second) // The accounts close.
		usages := s.usages(func(tenant string) bool { return tenant == "3" })
		if len(usages) != 2 || len(s.usage) != 2 || usages["3"].Ran != step || usages[""].Ran != 7*step {
			t.Errorf("got %v, with %d kept", usages, len(s.usage))
		}
	})
}
