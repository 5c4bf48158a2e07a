package engine

import (
	"errors"
	"math"

	"github.com/otnode/otnode/engine/internal/codec"
	"github.com/otnode/otnode/engine/internal/hold"
	"github.com/otnode/otnode/engine/internal/mass"
	"github.com/otnode/otnode/engine/internal/timer"
)

// writeHolds writes the holds and the timers, from format 3. The weights that a snapshot has for
// the points are those that the holds leave.
func (in *Instance) writeHolds(out *codec.Writer) {
	if in.format() < 3 {
		return
	}
	out.Uint(uint64(in.holds.Len()))
	for _, h := range in.holds.All() {
		out.String(h.Pair[0])
		out.String(h.Pair[1])
		writeWeight(out, h.Mass)
		out.Floats(h.Cost)
		out.Bool(h.Stale)
	}
	out.Uint(uint64(in.timers.Len()))
	for t := range in.timers.All() {
		out.String(t.Key[0])
		out.String(t.Key[1])
		out.Floats(t.Seconds)
		out.Uint(uint64(t.Start))
	}
}

func writeWeight(out *codec.Writer, weight mass.Decimal) {
	units, places := weight.Parts()
	out.String(string(units))
	out.Uint(uint64(places))
}

func readWeight(src *codec.Reader) mass.Decimal {
	return mass.FromParts([]byte(src.String()), src.Below(mass.MaxPlaces+1))
}

func (r *restoring) readHolds(shape Shape) error {
	in, src := r.in, r.src
	exists := func(side int, id string) bool { return in.points[side].slotOf[id] != 0 }
	for range src.Count(13) {
		h := hold.Hold{Pair: hold.Pair{src.String(), src.String()}, Mass: readWeight(src), Cost: src.Float(), Stale: src.Below(2) == 1}
		_, twice := in.holds.Find(h.Pair)
		between := exists(0, h.Pair[0]) && exists(1, h.Pair[1])
		// An adjustment can double a cost.
		inRange := math.Abs(h.Cost) <= 2*maxCost && h.Mass.Float() <= maxWeight
		if twice || !between || !inRange || shape.checkHold(nil) != nil {
			return errors.New("a hold does not fit its points")
		}
		in.holds.Add(h)
	}
	for range src.Count(11) {
		t := timer.Timer{Key: timer.Key{src.String(), src.String()}, Seconds: src.Float(), Start: int64(readMoment(src))}
		_, known := in.holds.Find(t.Key)
		if side, id, isPoint := pointOf(t.Key); isPoint {
			known = exists(int(side), id)
		}
		if !known || checkSeconds("", &t.Seconds) != nil {
			return errors.New("a timer fits no point or hold")
		}
		in.timers.Put(t)
	}
	return nil
}
