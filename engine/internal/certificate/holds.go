package certificate

import (
	"errors"
	"fmt"
	"math"
	"math/big"
	"slices"
	"strconv"
)

// heldPart is the part of a plan that its holds pin.
type heldPart struct {
	// whole is the certificate of the problem with its holds.
	whole *certificate
	// left holds, by side and row, what the holds leave of the points that have any.
	left [2]map[int]*big.Rat
	// shipped and cost are the holds' totals, and blur is the error that cost may have.
	shipped    big.Rat
	cost, blur float64
}

// asMeant returns a weight as the number that it stands for: itself if it is as short as a
// float32, and otherwise the shortest decimal that rounds to it.
func asMeant(weight float64) *big.Rat {
	const beyondFloat32 = 1<<29 - 1
	if math.Float64bits(weight)&beyondFloat32 == 0 {
		return new(big.Rat).SetFloat64(weight)
	}
	exact, _ := new(big.Rat).SetString(strconv.FormatFloat(weight, 'e', -1, 64))
	return exact
}

func nearestFloat(r *big.Rat) float64 {
	x, _ := r.Float64()
	return x
}

// checkHolds checks the held flows of a plan, for a valid problem.
func checkHolds(p Problem, plan Plan) (*heldPart, error) {
	part := &heldPart{left: [2]map[int]*big.Rat{{}, {}}}
	flows, unexplained := map[PairIDs]Flow{}, 0
	for _, f := range plan.Flows {
		if f.Held {
			flows[PairIDs{f.Source, f.Target}] = f
			unexplained++
		}
	}
	if len(p.Holds) > 0 {
		part.whole = newCertificate(p)
	}
	for _, h := range p.Holds {
		f, listed := flows[PairIDs{h.Source, h.Target}]
		if listed {
			unexplained--
		}
		if err := part.add(h, f); err != nil {
			return nil, err
		}
	}
	if unexplained > 0 {
		return nil, errors.New("the plan has a held flow that stands twice, or that is none of the problem's holds")
	}
	return part, nil
}

func (part *heldPart) add(h Hold, f Flow) error {
	c := part.whole
	i, j := c.rowOf[0][h.Source], c.rowOf[1][h.Target]
	var ends []*big.Rat
	for side, row := range [2]int{i, j} {
		if part.left[side][row] == nil {
			part.left[side][row] = asMeant(c.sides[side][row].mass)
		}
		ends = append(ends, part.left[side][row])
	}
	exact := new(big.Rat).Set(slices.MinFunc(ends, (*big.Rat).Cmp))
	for _, left := range ends {
		left.Sub(left, exact)
	}
	part.shipped.Add(&part.shipped, exact)
	due := nearestFloat(exact)
	if gap := math.Abs(f.Mass - due); math.IsNaN(gap) || gap > leeway*due {
		return fmt.Errorf("the hold of %q and %q must ship %g, and the plan holds %g there", h.Source, h.Target, due, f.Mass)
	}
	cost := c.plain(i, j)
	blur := c.noise + leeway*math.Abs(cost)
	if math.IsInf(cost, 1) {
		cost, blur = *h.LastCost, leeway*math.Abs(*h.LastCost)
	} else if by := c.adjustments.find(i, j, 0); !math.IsInf(by, 1) {
		cost, blur = cost+by, blur+leeway*math.Abs(by)
	}
	if gap := math.Abs(f.Cost - cost); f.Cost != 0 && (math.IsNaN(gap) || gap > blur) {
		return fmt.Errorf("the held flow from %q to %q claims a cost of %v but costs %v", h.Source, h.Target, f.Cost, cost)
	}
	part.cost += due * cost
	part.blur += due * blur
	return nil
}

// rest returns the problem and the plan that the holds leave.
func (part *heldPart) rest(p Problem, plan Plan) (Problem, Plan) {
	if len(p.Holds) == 0 {
		return p, plan
	}
	p.Holds = nil
	p.Sides = [2][]Point{slices.Clone(p.Sides[0]), slices.Clone(p.Sides[1])}
	for side, points := range p.Sides {
		for row, left := range part.left[side] {
			points[row].Weight = nearestFloat(left)
		}
	}
	if p.Ship != nil {
		p.Ship = new(max(0, nearestFloat(new(big.Rat).Sub(asMeant(*p.Ship), &part.shipped))))
	}
	plan.Flows = slices.DeleteFunc(slices.Clone(plan.Flows), func(f Flow) bool { return f.Held })
	if plan.Cost != nil {
		plan.Cost = new(*plan.Cost - part.cost)
	}
	return p, plan
}

// checkNothingLeft checks the rest of a plan whose holds leave one side no mass.
func (c *certificate) checkNothingLeft(plan Plan) error {
	var penalties float64
	for _, e := range slices.Concat(c.sides[:]...) {
		penalties += e.mass * e.penalty
	}
	if plan.Cost == nil || len(plan.Flows) > 0 {
		return errors.New("the holds leave a side no mass, yet the plan has other flows, or no cost")
	}
	if gap := math.Abs(*plan.Cost - penalties); math.IsNaN(gap) || gap > leeway*penalties+c.blurred {
		return fmt.Errorf("the plan claims a cost of %v beside its holds, where it pays %v", *plan.Cost, penalties)
	}
	return nil
}
