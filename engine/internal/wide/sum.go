package wide

import (
	"math"
	"math/big"
)

// Sum is an exact sum of integers times floats. So its value does not depend on the
// order of its terms, and taking a term out leaves no trace. Its zero value is zero.
type Sum struct {
	// The sum is units times 2^exponent.
	units    big.Int
	exponent int
	// factor and term are working memory.
	factor, term big.Int
}

// Add adds n times x, which must be finite.
func (s *Sum) Add(n *big.Int, x float64) {
	if x == 0 {
		return
	}
	fraction, exponent := math.Frexp(x)
	exponent -= 53
	if s.units.Sign() == 0 {
		s.exponent = exponent
	}
	if exponent < s.exponent {
		s.units.Lsh(&s.units, uint(s.exponent-exponent))
		s.exponent = exponent
	}
	s.term.Mul(n, s.factor.SetInt64(int64(fraction*(1<<53))))
	s.units.Add(&s.units, s.term.Lsh(&s.term, uint(exponent-s.exponent)))
}

// Value returns the sum, with no rounding.
func (s *Sum) Value() *big.Float {
	value := new(big.Float).SetInt(&s.units)
	return value.SetMantExp(value, s.exponent)
}

// Plus returns the sum of two values of a Sum, with no rounding.
func Plus(a, b *big.Float) *big.Float { return new(big.Float).SetPrec(big.MaxPrec).Add(a, b) }
