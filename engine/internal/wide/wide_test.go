package wide

import (
	"math"
	"math/big"
	"math/rand/v2"
	"testing"
)

func TestFloatIsWithinRounding(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	x := new(big.Int)
	for range 3000 {
		exponent := r.IntN(2000) - 1000 - x.BitLen()
		exact := new(big.Float).SetInt(x)
		want, _ := exact.SetMantExp(exact, exponent).Float64()
		if got := Float(new(big.Int).Neg(x), exponent); math.Abs(got-want) > 0x1p-52*want {
			t.Fatalf("%v * 2^%d: got %v, want %v", x, exponent, got, want)
		}
		x.Lsh(x, 1).SetBit(x, 0, r.UintN(2))
	}
}
