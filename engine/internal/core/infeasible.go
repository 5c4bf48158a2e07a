package core

import (
	"math"
	"math/big"

	"github.com/otnode/otnode/engine/internal/graph"
)

// Weights such as 1/6 and 1/3 do not quite add up, and so can strand a trace of mass. It
// may be 2^-traceBits of what is to be shipped, and 2^-shortBits of each point that it leaves short.
const traceBits, shortBits = 48, 31

// onlyRounding reports whether the arcs strand no more than a trace.
func (c *Core) onlyRounding() bool {
	total, short := new(big.Int), map[graph.Vertex]*big.Int{}
	for v, one := range c.arcs.all() {
		if !math.IsInf(one.cost, 1) {
			continue
		}
		total.Add(total, &one.flow)
		if !within(total, c.scale.Shipped, traceBits) {
			return false
		}
		for _, end := range [2]graph.Vertex{v, one.other} {
			if short[end] == nil {
				short[end] = new(big.Int)
			}
			short[end].Add(short[end], &one.flow)
			if !within(short[end], c.massOf(end), shortBits) {
				return false
			}
		}
	}
	return true
}

// within reports whether part is at most 2^-bits of whole.
func within(part, whole *big.Int, bits uint) bool {
	return new(big.Int).Lsh(part, bits).Cmp(whole) <= 0
}

// Blocked is a set of points of one side whose allowed partners cannot take their mass.
type Blocked struct {
	Side graph.Side
	// Short lists the slots of those that the solution leaves short, and Others the rest.
	Short, Others []int
}

func (b *Blocked) size() int { return len(b.Short) + len(b.Others) }

// findBlocked returns the points of a cut on one side. It takes the side that must ship
// all its mass or, if both or neither must, the smaller set.
func (c *Core) findBlocked() *Blocked {
	a, _ := c.settled()
	slack := c.scale.Slack
	var smallest *Blocked
	for side := range graph.Side(2) {
		if slack[side.Other()].Sign() > 0 && slack[side].Sign() == 0 {
			continue
		}
		inside, short := c.search(a, side), map[graph.Vertex]bool{}
		for _, pair := range a.strandedPairs() {
			short[pair.On(side)] = true
		}
		found := &Blocked{Side: side}
		for v := graph.At(side, 1); int(v) < len(inside); v += 2 {
			switch {
			case !inside[v]:
			case short[v]:
				found.Short = append(found.Short, v.Slot())
			default:
				found.Others = append(found.Others, v.Slot())
			}
		}
		if smallest == nil || found.size() < smallest.size() {
			smallest = found
		}
	}
	return smallest
}
