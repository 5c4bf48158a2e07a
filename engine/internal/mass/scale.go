package mass

import (
	"math/big"
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/wide"
)

// Mode says how weights become the mass that is shipped. See engine.MassMode.
type Mode int

// The modes.
const (
	Normalize Mode = iota
	Balanced
	Partial
	Maximal
	Penalized
)

// Optional reports whether the mode leaves open how much is shipped.
func (m Mode) Optional() bool { return m == Maximal || m == Penalized }

// Total is the sum of some weights, which may come and go. Its zero value holds none.
type Total struct {
	// byPlaces sums the units of the weights that have so many decimal places.
	byPlaces []big.Int
}

// Add counts a weight in.
func (t *Total) Add(d Decimal) {
	t.byPlaces = graph.Extend(t.byPlaces, d.places+1, big.Int{})
	t.byPlaces[d.places].Add(&t.byPlaces[d.places], d.units)
}

// Remove counts out a weight that was added.
func (t *Total) Remove(d Decimal) {
	t.byPlaces[d.places].Sub(&t.byPlaces[d.places], d.units)
}

// places returns the most decimal places of any of the weights.
func (t *Total) places() int {
	places := max(0, len(t.byPlaces)-1)
	for places > 0 && t.byPlaces[places].Sign() == 0 {
		places--
	}
	return places
}

// in returns a new integer: the sum in units of 10^-places, no fewer than its own.
func (t *Total) in(places int) *big.Int {
	sum := new(big.Int)
	for own := range t.byPlaces {
		if units := &t.byPlaces[own]; units.Sign() != 0 {
			sum.Add(sum, Decimal{units, own}.in(places))
		}
	}
	return sum
}

// Value returns the sum.
func (t *Total) Value() Decimal { return shortest(t.in(t.places()), t.places()) }

// Scale turns weights into masses: integers, with exactly the same total on both sides.
// It depends on the weights alone. Its integers are never changed.
//
// Every mode is the same balanced problem, with a slack on each side that takes the
// other side's unshipped mass. The modes differ in the slacks' masses.
type Scale struct {
	// A point's mass is its weight, in units of 10^-places, times its side's factor.
	// Scaling each side by the other's total needs no division.
	places int
	factor [2]*big.Int
	// Slack is the mass of each side's slack.
	Slack [2]*big.Int
	// Shipped is the mass that a plan moves, or the most if that is optional.
	Shipped *big.Int
	// Unit is the mass that a plan reports as 1.
	Unit *big.Int
	// Empty is set if a side has no mass.
	Empty bool
}

// NewScale returns the scale for the totals of two sides. Under Partial, ship is the most
// that may be shipped, unless it is nil.
func NewScale(mode Mode, totals *[2]Total, ship *float64) Scale {
	most := Zero
	if ship != nil {
		most = Exactly(*ship)
	}
	s := Scale{places: max(most.places, totals[0].places(), totals[1].places())}
	sources, targets := totals[graph.Sources].in(s.places), totals[graph.Targets].in(s.places)
	s.Empty = sources.Sign() == 0 || targets.Sign() == 0
	if mode == Normalize || mode == Balanced {
		s.factor = lowestTerms(targets, sources)
		s.Slack = [2]*big.Int{Zero.units, Zero.units}
		s.Shipped = new(big.Int).Mul(sources, s.factor[graph.Sources])
		s.Unit = s.Shipped
		if mode == Balanced {
			s.Unit = new(big.Int).Mul(powerOfTen(s.places), s.factor[graph.Sources])
		}
		return s
	}
	limits := []*big.Int{sources, targets}
	if ship != nil {
		limits = append(limits, most.in(s.places))
	}
	s.factor = [2]*big.Int{one.units, one.units}
	s.Unit = powerOfTen(s.places)
	s.Shipped = slices.MinFunc(limits, (*big.Int).Cmp)
	// Where shipping is optional, what is shipped also goes from slack to slack.
	s.Slack = [2]*big.Int{targets, sources}
	if mode == Partial {
		return s.Shipping(s.Shipped)
	}
	return s
}

// lowestTerms divides two numbers by their greatest common divisor. Masses then stay as
// they are while the two totals change together.
func lowestTerms(a, b *big.Int) [2]*big.Int {
	divisor := new(big.Int).GCD(nil, nil, a, b)
	if divisor.Sign() == 0 {
		return [2]*big.Int{a, b}
	}
	return [2]*big.Int{new(big.Int).Quo(a, divisor), new(big.Int).Quo(b, divisor)}
}

// Shipping returns a scale whose slacks leave out a mass, which must then be shipped.
func (s Scale) Shipping(mass *big.Int) Scale {
	s.Shipped = mass
	for side, slack := range s.Slack {
		s.Slack[side] = new(big.Int).Sub(slack, mass)
	}
	return s
}

// Reported returns a mass in the plan's units.
func (s *Scale) Reported(mass *big.Int) float64 {
	if mass.BitLen() <= 53 && s.Unit.BitLen() <= 53 {
		return float64(mass.Int64()) / float64(s.Unit.Int64())
	}
	return Quotient(new(big.Float).SetInt(mass), s.Unit)
}

// Keeps reports whether a weight has the same mass under both scales.
func (s *Scale) Keeps(old *Scale) bool {
	return s.places == old.places && s.factor[0].Cmp(old.factor[0]) == 0 && s.factor[1].Cmp(old.factor[1]) == 0
}

// Of returns a new integer: the mass of a weight on a side.
func (s *Scale) Of(side graph.Side, weight Decimal) *big.Int {
	mass := weight.in(s.places)
	return mass.Mul(mass, s.factor[side])
}

// Fill sets the masses of a side's slack and of its slots from 1 up to end, by vertex.
func (s *Scale) Fill(masses []big.Int, side graph.Side, end int, weightAt func(slot int) Decimal) {
	var words wide.Arena
	factors := make([]*big.Int, s.places+1) // by the weight's own places
	masses[graph.At(side, 0)].Set(s.Slack[side])
	for slot := 1; slot < end; slot++ {
		weight := weightAt(slot)
		if factors[weight.places] == nil {
			factors[weight.places] = Decimal{s.factor[side], weight.places}.in(s.places)
		}
		mass, factor := &masses[graph.At(side, slot)], factors[weight.places]
		words.Reserve(mass, len(weight.units.Bits())+len(factor.Bits()))
		mass.Mul(weight.units, factor)
	}
}
