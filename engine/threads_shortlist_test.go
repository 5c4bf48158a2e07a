package engine_test

import (
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/sched/pace"
)

// recruiter is a pacer that notes the call stacks from which threads are started.
type recruiter struct {
	pace.Free
	stacks sync.Map
}

func (r *recruiter) Recruit() bool {
	r.stacks.Store(string(debug.Stack()), true)
	return true
}

// recruitedIn reports whether a function has called a threaded loop itself.
func (r *recruiter) recruitedIn(function string) (found bool) {
	r.stacks.Range(func(stack, _ any) bool {
		// A frame takes two lines: its function, and its file.
		lines := strings.Split(stack.(string), "\n")
		loop := slices.IndexFunc(lines, func(line string) bool { return strings.Contains(line, "parallel.Ranges(") })
		found = loop >= 0 && strings.Contains(lines[loop+2], function+"(")
		return !found
	})
	return found
}

func TestThreadsGiveTheSameShortlists(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	const size = 2500
	uneven := newModel(1, engine.Euclidean, engine.Normalize, smooth, 0)
	uneven.dims = 2
	for i := range 2 * size {
		uneven.insert(i % 2)
	}
	for _, m := range []*model{even(3, engine.Haversine, smooth, size), uneven} {
		var pacer recruiter
		solveOn := func(threads int) engine.Digest {
			runtime.GOMAXPROCS(threads)
			in, err := engine.NewContext(pace.With(t.Context(), &pacer), m.problem())
			if err != nil {
				t.Fatal(err)
			}
			return in.Digest()
		}
		if solveOn(1) != solveOn(5) {
			t.Error("five threads differ from one")
		}
		for _, function := range []string{"fill", "newTree", "search"} {
			if !pacer.recruitedIn("pricing.(*Space)." + function) {
				t.Errorf("the loop of %s ran on one thread", function)
			}
		}
	}
}
