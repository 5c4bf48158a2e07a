package progress

import (
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/otnode/otnode/internal/sched/pace"
)

// The clock in these tests is synctest's, so they take no time.

func TestLongWorkIsShownAndWiped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var screen strings.Builder
		m := start(&screen, "solving")
		time.Sleep(2*time.Second + interval/2)
		if _, err := io.CopyN(io.Discard, m.Watch("a\x1b[2J.csv", 100, strings.NewReader(strings.Repeat("x", 100))), 40); err != nil {
			t.Fatal(err)
		}
		time.Sleep(interval)
		m.Stop()
		for _, want := range []string{"solving … 2 s", `reading a\x1b[2J.csv`, "40%"} {
			if !strings.Contains(screen.String(), want) {
				t.Errorf("no %q in %q", want, screen.String())
			}
		}
		if !strings.HasSuffix(screen.String(), "\r\x1b[K") {
			t.Errorf("%q is not wiped", screen.String())
		}
	})
}

func TestShortWorkAndPipesShowNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var screen, pipe strings.Builder
		short, long := start(&screen, "solving"), Start(&pipe, "solving")
		time.Sleep(interval / 2)
		short.Stop()
		time.Sleep(time.Minute)
		long.Stop()
		if screen.Len()+pipe.Len() != 0 {
			t.Errorf("got %q and %q", screen.String(), pipe.String())
		}
	})
}

func TestASolveShowsItsPasses(t *testing.T) {
	m := start(nil, "")
	defer m.Stop()
	pace.Screened(m.Solving(200), 250, 0)
	if line := m.task.Load().line(); !strings.Contains(line, "1.25 passes") {
		t.Errorf("the line is %q", line)
	}
}
