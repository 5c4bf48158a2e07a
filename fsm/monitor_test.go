package fsm

import (
	"testing"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/drift"
	"github.com/otnode/otnode/internal/format/wire"
)

// Monitors can differ, and so give other verdicts, while their engines hold the same points.
func TestADigestCoversAMonitor(t *testing.T) {
	reference := make([]wire.Row, 40)
	for i := range reference {
		reference[i] = wire.Row{"paid": []string{"cash", "card"}[i%2]}
	}
	digests := func(level float64, rows string) (whole, ofEngine engine.Digest) {
		request := wire.NewMonitor{Monitor: wire.MonitorSettings{Window: 10, Level: level}, Rows: reference}
		monitor, problem, err := drift.Learn(t.Context(), request, engine.Limits{}, func(int64) error { return nil })
		if err != nil {
			t.Fatal(err)
		}
		m := blank()
		apply(m, 1, MonitorEntry(monitor, problem))
		apply(m, 1, RowsEntry([]byte(rows), "", epoch, engine.Limits{}, Room{Sources: 10, Targets: 10, Dimensions: 2, Points: 20}))
		wantVersion(t, m, 2)
		whole = m.Digest(m.instance)
		if copied := restored(t, m); copied.Digest(copied.instance) != whole {
			t.Error("a restored monitor has another digest")
		}
		return whole, m.instance.Digest()
	}
	first, firstOfEngine := digests(0.1, `[{"paid": "app"}]`)
	for _, c := range []struct {
		level float64
		rows  string
	}{{0.2, `[{"paid": "app"}]`}, {0.1, `[{"paid": null}]`}} {
		other, ofEngine := digests(c.level, c.rows)
		if ofEngine != firstOfEngine {
			t.Fatalf("%v: the engines differ too", c)
		}
		if other.Problem == first.Problem || other.Content == first.Content {
			t.Errorf("%v: the digest is the same", c)
		}
	}
}
