package core

import "math"

// compensated is a sum with what its additions have rounded away.
type compensated struct{ sum, lost float64 }

// plus is Knuth's two-sum.
func (c compensated) plus(term float64) compensated {
	next := c.sum + term
	part := next - c.sum
	return compensated{next, c.lost + ((c.sum - (next - part)) + (term - part))}
}

func (c compensated) value() float64 { return c.sum + c.lost }

// normal returns the same number, with the float nearest to it as its sum.
func (c compensated) normal() compensated { return compensated{sum: c.sum}.plus(c.lost) }

func (c compensated) minus(d compensated) compensated { return c.plus(-d.sum).plus(-d.lost) }

// power is a power of two, held as two factors since it may exceed a float.
type power [2]float64

func newPower(exponent int) power {
	return power{math.Ldexp(1, exponent/2), math.Ldexp(1, exponent-exponent/2)}
}

func (p power) times(x float64) float64 { return float64(x * p[0] * p[1]) }

// scaled is math.Ldexp, but fast for ordinary exponents.
func scaled(x float64, exponent int) float64 {
	if exponent != clampExponent(exponent) {
		return math.Ldexp(x, exponent)
	}
	return float64(x * math.Float64frombits(uint64(1023+exponent)<<52))
}

// magnitude returns the least e with |x| < 2^e, or 0 for zero.
func magnitude(x float64) int {
	_, e := math.Frexp(x)
	return e
}

const minExponent, maxExponent = -1022, 1023

func clampExponent(e int) int { return min(max(e, minExponent), maxExponent) }

// clamp returns the number within ±limit that is nearest to x.
func clamp(x, limit float64) float64 { return max(min(x, limit), -limit) }
