package guard

import (
	"io"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/sched/fair"
	"github.com/otnode/otnode/internal/sched/pace"
)

// Copies is the number of times that a node holds a write at once: decoded, as an
// entry, as that entry's parts, in the log, and gathered and decoded to be applied.
const Copies = 6

// smallJSON is the length below which parsing is too quick to be worth scheduling.
const smallJSON = 8 << 10

// Decoder reads one body. It refuses what is over a limit as soon as that shows,
// and charges a Hold for what has arrived and all that will be made of it.
type Decoder struct {
	Limits engine.Limits
	Hold   *Hold
	// Tenant is the one in whose time JSON is parsed.
	Tenant string
	// text is the bytes of JSON so far, and values those of what it decodes to.
	text, values int64
}

// need is the memory that a body takes at its peak. That is either while it is decoded (2.5
// times its text, and two copies of its values) or while it is written (Copies of its values).
func need(text, values int64) int64 { return max(text*5/2+2*values, Copies*values) }

// Expect refuses a body that declares more bytes of JSON, and more numbers beside
// them, than could ever fit. It charges nothing.
func (d *Decoder) Expect(text, numbers int64) error {
	const beyondAny = 1 << 50 // and short of overflow
	return d.Hold.Fits(need(min(text, beyondAny), 8*min(numbers, beyondAny)))
}

// Numbers charges for numbers that have arrived outside JSON.
func (d *Decoder) Numbers(count int) error {
	d.values += 8 * int64(count)
	return d.Hold.Set(need(d.text, d.values))
}

// JSON is wire.Decode for a struct. The limits apply to an *engine.Problem and an
// *engine.Batch. They refuse nothing that the engine would accept under the same
// limits, and leave the last word to it.
func (d *Decoder) JSON(in io.Reader, v any) error {
	s := &scanner{Decoder: d, in: in}
	switch v.(type) {
	case *engine.Problem, *wire.Creation:
		s.root = problem
	case *engine.Batch:
		s.root = batch
	}
	data, err := io.ReadAll(s)
	if err != nil {
		return err
	}
	if len(data) < smallJSON {
		return wire.Parse(data, v, s.updates, pace.Free{})
	}
	return fair.Do(d.Tenant, func(pacer pace.Pacer) error { return wire.Parse(data, v, s.updates, pacer) })
}

// CheckShape refuses an instance that is over the limits.
func CheckShape(limits engine.Limits, s engine.Shape) error {
	switch {
	case over(max(s.Sources, s.Targets), limits.Points):
		return exceeded("%d points on a side are over the limit of %d; use fewer, or raise --max-points", max(s.Sources, s.Targets), limits.Points)
	case over(s.Dimensions, limits.Dimensions):
		return exceeded("%d dimensions are over the limit of %d; use fewer, or raise --max-dimensions", s.Dimensions, limits.Dimensions)
	case over(s.Memory(), limits.Memory):
		return exceeded("%d sources and %d targets need an estimated %.1f MiB of memory and the budget is %.1f MiB; use fewer points, or raise --memory-budget and any --max-memory",
			s.Sources, s.Targets, mebibytes(s.Memory()), mebibytes(limits.Memory))
	}
	return nil
}

func over[T int | int64](value, limit T) bool { return limit > 0 && value > limit }

func exceeded(format string, args ...any) error {
	return wire.Errorf(engine.LimitExceeded, format, args...)
}
