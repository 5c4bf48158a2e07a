// Package wide turns integers of any width into floats, without allocating.
package wide

import (
	"math"
	"math/big"
	"math/bits"
)

// Float returns |x| times 2^exponent, from the leading 64 bits of x. The result
// does not depend on the processor's word size.
func Float(x *big.Int, exponent int) float64 {
	dropped := max(0, x.BitLen()-64)
	words := x.Bits()[dropped/bits.UintSize:]
	var top uint64
	at := -(dropped % bits.UintSize)
	for _, w := range words {
		if at < 0 {
			top = uint64(w) >> -at
		} else {
			top |= uint64(w) << at
		}
		at += bits.UintSize
	}
	if exponent += dropped; exponent > -1000 && exponent < 900 {
		return float64(top) * math.Float64frombits(uint64(1023+exponent)<<52)
	}
	return math.Ldexp(float64(top), exponent)
}
