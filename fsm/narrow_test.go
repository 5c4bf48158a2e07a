package fsm

import (
	"bytes"
	"math/rand/v2"
	"reflect"
	"testing"

	"github.com/otnode/otnode/engine"
)

func TestPositionsAreLoggedAndSnapshottedAtTheirWidth(t *testing.T) {
	const dims = 200
	r := rand.New(rand.NewPCG(1, 2))
	for width, coordinate := range map[int]func() float64{
		1: func() float64 { return float64(r.IntN(256)) },
		4: func() float64 { return float64(r.Float32()) },
		8: r.Float64,
	} {
		var positions [3]engine.Position
		for k := range 3 * dims {
			positions[k%3] = append(positions[k%3], coordinate())
		}
		p := engine.Problem{Sources: []engine.Point{{Position: positions[0]}}, Targets: []engine.Point{{Position: positions[1]}}}
		move := engine.Batch{Updates: []engine.Update{{Op: engine.Move, Side: engine.Source, ID: "0", Position: positions[2]}}}
		space := Room{Sources: 1, Targets: 1, Dimensions: dims, Points: 2}
		create, update := NarrowCreateEntry(p), NarrowUpdateEntry(move, "key", epoch, engine.Limits{}, space)
		if most := dims*width + 100; len(create) > 2*most || len(update) > most {
			t.Errorf("at a width of %d, the entries have %d and %d bytes", width, len(create), len(update))
		}
		m := blank()
		apply(m, 1, create)
		apply(m, 1, update)
		// The same request in the earlier layout is a retry.
		if out := apply(m, 1, UpdateEntry(move, "key", epoch, engine.Limits{}, space)); out.Result.Version != 2 {
			t.Errorf("at a width of %d, the retry gave %+v", width, out)
		}
		var image bytes.Buffer
		if err := m.state().writeInstance(&image); err != nil || image.Len() > 2*dims*width+200 {
			t.Errorf("at a width of %d, the snapshot has %d bytes: %v", width, image.Len(), err)
		}
		got := restored(t, m).instance.Problem()
		if !reflect.DeepEqual(got.Sources[0].Position, positions[2]) || !reflect.DeepEqual(got.Targets[0].Position, positions[1]) {
			t.Errorf("at a width of %d, the positions changed", width)
		}
	}
}
