package hold

import (
	"math/big"

	"github.com/otnode/otnode/engine/internal/mass"
)

// Bill is an exact sum of costs, so it does not depend on their order, and a cost that is
// taken out leaves no trace. Values are immutable, and the zero value is zero.
type Bill struct{ sum *big.Float }

// Plus returns the bill with some mass more, at a finite cost for each unit.
func (b Bill) Plus(m mass.Decimal, cost float64) Bill {
	// So many bits span all floats, with room for carries. Only those in use take memory.
	const exact = 2200
	sum := big.NewFloat(m.Float() * cost).SetPrec(exact)
	if b.sum != nil {
		sum.Add(sum, b.sum)
	}
	return Bill{sum}
}

// Float returns the nearest float.
func (b Bill) Float() float64 {
	if b.sum == nil || b.sum.Sign() == 0 {
		return 0
	}
	x, _ := b.sum.Float64()
	return x
}
