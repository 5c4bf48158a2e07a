package shortlist

import (
	"encoding/binary"
	"math/big"
	"math/bits"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/pricing"
)

// amount is a mass or a flow: a 128-bit integer. Sums wrap around, so adding a
// negated amount subtracts it.
type amount struct{ high, low uint64 }

// totalBits is the width of a side's total mass, which no flow exceeds.
const totalBits = 124

// roundMasses returns the masses in the slots of a space, scaled so that their total
// has totalBits. What rounding takes from a side goes to its slack, so the sides'
// totals stay equal.
func roundMasses(space *pricing.Space, exact []big.Int) (masses [2][]amount) {
	var total, scratch big.Int
	for _, v := range space.Vertices(graph.Sources) {
		total.Add(&total, &exact[v])
	}
	shift := totalBits - total.BitLen()
	for side := range graph.Side(2) {
		masses[side] = make([]amount, space.Slots(side))
		rest := rounded(&total, shift, &scratch)
		for slot, v := range space.Vertices(side) {
			masses[side][slot] = rounded(&exact[v], shift, &scratch)
			rest = rest.minus(masses[side][slot])
		}
		masses[side][slack].add(rest)
	}
	return masses
}

// rounded returns mass times 2^shift, rounded down. It uses scratch.
func rounded(mass *big.Int, shift int, scratch *big.Int) amount {
	if shift < 0 {
		scratch.Rsh(mass, uint(-shift))
	} else {
		scratch.Lsh(mass, uint(shift))
	}
	var bytes [16]byte
	scratch.FillBytes(bytes[:])
	return amount{binary.BigEndian.Uint64(bytes[:]), binary.BigEndian.Uint64(bytes[8:])}
}

func (a *amount) add(b amount) { *a = a.plus(b) }

func (a amount) plus(b amount) amount {
	low, carry := bits.Add64(a.low, b.low, 0)
	high, _ := bits.Add64(a.high, b.high, carry)
	return amount{high, low}
}

func (a amount) minus(b amount) amount {
	low, borrow := bits.Sub64(a.low, b.low, 0)
	high, _ := bits.Sub64(a.high, b.high, borrow)
	return amount{high, low}
}

func (a amount) negated() amount { return amount{}.minus(a) }

func (a amount) below(b amount) bool {
	_, borrow := bits.Sub64(a.low, b.low, 0)
	_, borrow = bits.Sub64(a.high, b.high, borrow)
	return borrow != 0
}
