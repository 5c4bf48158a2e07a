// Package mass turns weights into the exact integer masses that the solver ships.
package mass

import (
	"math"
	"math/big"
	"math/bits"
	"strconv"
	"strings"
)

// Decimal is an exact weight: units times 10^-places. Values are immutable,
// and have the fewest places that hold them.
type Decimal struct {
	units  *big.Int
	places int
}

// Zero is the weight of a vacant slot.
var Zero = Decimal{units: new(big.Int)}

var one = Decimal{units: big.NewInt(1)}

// MaxPlaces is the decimal places of the smallest float.
const MaxPlaces = 1074

// FromParts returns the weight whose Parts are given. They need not have the fewest places.
func FromParts(units []byte, places int) Decimal {
	return shortest(new(big.Int).SetBytes(units), places)
}

// Parts returns the units of a weight, with the highest byte first, and their decimal places.
func (d Decimal) Parts() (units []byte, places int) { return d.units.Bytes(), d.places }

// Sign returns -1, 0 or +1.
func (d Decimal) Sign() int { return d.units.Sign() }

// Equal reports whether two weights are the same.
func (d Decimal) Equal(e Decimal) bool {
	return d.places == e.places && (d.units == e.units || d.units.Cmp(e.units) == 0)
}

// Exactly returns the number that a finite float was most likely meant to be:
// itself if it is a short binary fraction, such as a float32, and otherwise the
// shortest decimal that rounds to it. So 0.1 and 0.2 weigh the same as 0.3.
func Exactly(x float64) Decimal {
	if x == 1 {
		return one
	}
	if x == math.Floor(x) && x < 1e15 {
		return Decimal{units: big.NewInt(int64(x))}
	}
	const spareBits = 52 - 23
	if bits.TrailingZeros64(math.Float64bits(x)) >= spareBits {
		r := new(big.Rat).SetFloat64(x)
		places := r.Denom().BitLen() - 1
		units := new(big.Int).Mul(r.Num(), powerOfTen(places))
		return Decimal{units.Rsh(units, uint(places)), places}
	}
	digits, exponent, _ := strings.Cut(strconv.FormatFloat(x, 'e', -1, 64), "e")
	whole, fraction, _ := strings.Cut(digits, ".")
	units, _ := new(big.Int).SetString(whole+fraction, 10)
	shift, _ := strconv.Atoi(exponent)
	places := len(fraction) - shift
	if places < 0 {
		return Decimal{units: units.Mul(units, powerOfTen(-places))}
	}
	return Decimal{units, places}
}

var smallPowersOfTen = func() (powers [64]*big.Int) {
	powers[0] = one.units
	for n := 1; n < len(powers); n++ {
		powers[n] = new(big.Int).Mul(powers[n-1], big.NewInt(10))
	}
	return powers
}()

// powerOfTen returns 10^n, for reading.
func powerOfTen(n int) *big.Int {
	if n < len(smallPowersOfTen) {
		return smallPowersOfTen[n]
	}
	return new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(n)), nil)
}

// in returns a new integer: d in units of 10^-places, no fewer than its own.
func (d Decimal) in(places int) *big.Int {
	if places == d.places {
		return new(big.Int).Set(d.units)
	}
	return new(big.Int).Mul(d.units, powerOfTen(places-d.places))
}

// Plus returns the sum of two weights.
func (d Decimal) Plus(e Decimal) Decimal {
	if d.places > e.places {
		d, e = e, d
	}
	units := d.in(e.places)
	return shortest(units.Add(units, e.units), e.places)
}

// Minus returns the difference of two weights.
func (d Decimal) Minus(e Decimal) Decimal {
	return d.Plus(Decimal{new(big.Int).Neg(e.units), e.places})
}

// shortest returns units times 10^-places, and takes units over.
func shortest(units *big.Int, places int) Decimal {
	var tenth, digit big.Int
	for ; places > 0 && units.Bit(0) == 0; places-- {
		tenth.QuoRem(units, powerOfTen(1), &digit)
		if digit.Sign() != 0 {
			break
		}
		units.Set(&tenth)
	}
	return Decimal{units, places}
}

// Near reports whether d and e differ by at most 10^-digits of the larger.
func (d Decimal) Near(e Decimal, digits int) bool {
	places := max(d.places, e.places)
	a, b := d.in(places), e.in(places)
	gap := new(big.Int).Sub(a, b)
	gap.Mul(gap, powerOfTen(digits))
	return gap.CmpAbs(a) <= 0 || gap.CmpAbs(b) <= 0
}

// Float returns the nearest float, which may be infinite.
func (d Decimal) Float() float64 {
	if d.places == 0 && d.units.BitLen() <= 53 {
		return float64(d.units.Int64())
	}
	return Quotient(new(big.Float).SetInt(d.units), powerOfTen(d.places))
}

// Quotient returns the float nearest to x over divisor.
func Quotient(x *big.Float, divisor *big.Int) float64 {
	q, _ := new(big.Float).SetPrec(53).Quo(x, new(big.Float).SetInt(divisor)).Float64()
	return q
}
