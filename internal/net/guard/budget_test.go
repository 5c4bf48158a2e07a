package guard

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
)

// take opens a request of a tenant that holds so many bytes.
func take(b *budget, tenant string, bytes int64) (*Hold, error) {
	h, err := b.open()
	if err == nil {
		err = h.Admit(tenant)
	}
	if err == nil {
		err = h.Set(bytes)
	}
	if err != nil {
		h.close()
	}
	return h, err
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func TestATenantCannotStarveAnother(t *testing.T) {
	for name, c := range map[string]struct {
		requests int
		sizes    []int64
	}{"memory": {1 << 20, []int64{1 << 16, 1 << 10, 1}}, "requests": {100, []int64{0}}} {
		b := newBudget(c.requests, 1<<20)
		for _, greedy := range []string{"a", "b"} {
			for _, size := range c.sizes {
				var err error
				for err == nil {
					_, err = take(b, greedy, size)
				}
				if wire.CodeOf(err) != wire.Overloaded {
					t.Fatalf("%s: got %v", name, err)
				}
			}
		}
		if _, err := take(b, "light", 1<<20/64); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestAForwardedRequestSharesTheBudgetAndIsNeverTooLarge(t *testing.T) {
	g := New(Config{Memory: 1 << 20})
	giveBack := must(g.Lend("a", 1<<30))
	if _, err := take(g.budget, "b", 1<<19); wire.CodeOf(err) != wire.Overloaded {
		t.Errorf("a request beside a loan gave %v", err)
	}
	if _, err := g.Lend("b", 1<<19); wire.CodeOf(err) != wire.Overloaded {
		t.Errorf("a second loan gave %v", err)
	}
	giveBack()
	must(g.Lend("b", 1<<19))()
	if b := g.budget; b.requests != 0 || b.shared != 0 {
		t.Errorf("%d requests still hold %d bytes", b.requests, b.shared)
	}
}

func TestOfTwoThatCannotBothFitOneGoesOn(t *testing.T) {
	b := newBudget(10, 4000)
	first, second := must(take(b, "a", 1500)), must(take(b, "a", 1500))
	if err := first.Set(1501); wire.CodeOf(err) != wire.Overloaded {
		t.Fatalf("got %v", err)
	}
	if err := second.Set(3000); err != nil {
		t.Fatal(err)
	}
	if err := second.Set(3001); wire.CodeOf(err) != engine.LimitExceeded {
		t.Fatalf("got %v", err)
	}
}

func TestTheBudgetIsNeverOverdrawnAndAllComesBack(t *testing.T) {
	const memory = 1 << 16
	b := newBudget(64, memory)
	var held, refusals atomic.Int64
	var callers sync.WaitGroup
	for seed := range uint64(8) {
		callers.Go(func() {
			random := rand.New(rand.NewPCG(seed, 0))
			var holds []*Hold
			end := func(i int) {
				held.Add(-holds[i].shared - holds[i].reserve)
				holds[i].close()
				holds = slices.Delete(holds, i, i+1)
			}
			for range 2000 {
				size := random.Int64N(1 << random.IntN(18))
				if h, err := take(b, fmt.Sprint(random.IntN(40)), size); err != nil {
					refusals.Add(1)
				} else if holds = append(holds, h); held.Add(size) > memory {
					t.Error("the budget is overdrawn")
				}
				if len(holds) > 10 {
					end(random.IntN(len(holds)))
				}
			}
			for len(holds) > 0 {
				end(0)
			}
		})
	}
	callers.Wait()
	if refusals.Load() == 0 || b.requests != 0 || b.shared != 0 || b.reserve != 0 || len(b.tenants) != 0 {
		t.Errorf("%d refusals left %+v", refusals.Load(), b)
	}
}
