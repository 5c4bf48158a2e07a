package engine_test

import (
	"cmp"
	"maps"
	"math"
	"math/big"
	"slices"
	"time"

	"github.com/otnode/otnode/engine"
)

// offers is the part of a model that has holds, lifetimes and updates that come too late.
type offers struct {
	// holds is in the order of their age.
	holds []*modelHold
	// expired is what the last version has ended unasked.
	expired engine.Expired
}

type modelHold struct {
	ends [2]*modelPoint
	// cost is the last that the pair had.
	cost float64
	countdown
}

// countdown is a time limit, unless seconds is nil.
type countdown struct {
	seconds *float64
	end     time.Time
}

func (m *model) countdown() countdown {
	if m.IntN(3) == 0 {
		return countdown{}
	}
	seconds := 1 + m.IntN(12)
	return countdown{new(float64(seconds)), m.now.Add(time.Duration(seconds) * time.Second)}
}

// heldMasses returns what each hold ships, and what the holds leave of each point.
func (m *model) heldMasses() (masses []*big.Rat, left map[*modelPoint]*big.Rat) {
	left = map[*modelPoint]*big.Rat{}
	for _, p := range slices.Concat(m.points[:]...) {
		left[p] = new(big.Rat).Set(p.weight)
	}
	for _, h := range m.holds {
		ends := []*big.Rat{left[h.ends[0]], left[h.ends[1]]}
		mass := new(big.Rat).Set(slices.MinFunc(ends, (*big.Rat).Cmp))
		for _, end := range ends {
			end.Sub(end, mass)
		}
		masses = append(masses, mass)
	}
	return masses, left
}

// heldOptimum returns what the holds ship and pay. If they leave nothing to solve, that is with
// all the penalties.
func (m *model) heldOptimum(posed bool) optimum {
	masses, left := m.heldMasses()
	o := optimum{shipped: sum(masses)}
	pay := func(mass *big.Rat, cost float64) {
		o.cost += float(mass) * cost
		o.paid += float(mass) * math.Abs(cost)
	}
	for i, h := range m.holds {
		pay(masses[i], h.cost)
	}
	for p, mass := range left {
		if !posed {
			pay(mass, *cmp.Or(p.penalty, m.penalty, new(0.0)))
		}
	}
	return o
}

// settleHolds follows each update. It drops the holds that have lost an end, and prices the rest.
func (m *model) settleHolds() {
	m.holds = slices.DeleteFunc(m.holds, func(h *modelHold) bool {
		return !slices.Contains(m.points[0], h.ends[0]) || !slices.Contains(m.points[1], h.ends[1])
	})
	for _, h := range m.holds {
		plain, by := m.plainCost(h.ends[0], h.ends[1]), m.adjustments[h.ends]
		if math.IsInf(by, 1) {
			by = 0
		}
		if !math.IsInf(plain, 1) {
			h.cost = plain + by
		}
	}
}

func (m *model) listHolds() (list []engine.HeldPair) {
	for _, h := range m.holds {
		listed := engine.HeldPair{Source: h.ends[0].id, Target: h.ends[1].id, Seconds: h.seconds}
		if math.IsInf(m.plainCost(h.ends[0], h.ends[1]), 1) {
			listed.LastCost = new(h.cost)
		}
		list = append(list, listed)
	}
	return list
}

// hold holds a pair, if it finds one that can be held.
func (m *model) hold() []engine.Update {
	if m.mode == engine.Normalize || m.mode == engine.Balanced || len(m.points[0]) == 0 || len(m.points[1]) == 0 {
		return nil
	}
	_, left := m.heldMasses()
	p, q := m.anyPoint(0), m.anyPoint(1)
	if left[p].Sign() == 0 || left[q].Sign() == 0 || math.IsInf(m.plainCost(p, q), 1) {
		return nil
	}
	h := &modelHold{ends: [2]*modelPoint{p, q}, countdown: m.countdown()}
	m.holds = append(m.holds, h)
	m.settleHolds()
	return []engine.Update{{Op: engine.Hold, Source: p.id, Target: q.id, Seconds: h.seconds, IfExists: m.IntN(4) == 0}}
}

// gone is the ID of no point. An update that has it, other than among its costs, must be skipped.
const gone = "nobody"

func (m *model) offerUpdates() []engine.Update {
	side, pick := m.IntN(2), m.IntN(10)
	if pick < 5 {
		if updates := m.hold(); updates != nil {
			return updates
		}
	}
	switch {
	case pick < 6 && len(m.holds) > 0:
		i := m.IntN(len(m.holds))
		ends := m.holds[i].ends
		m.holds = slices.Delete(m.holds, i, i+1)
		return []engine.Update{{Op: engine.Release, Source: ends[0].id, Target: ends[1].id}}
	case pick == 6 || len(m.points[side]) == 0:
		late := []engine.Update{
			{Op: engine.Upsert, Side: sides[side], ID: gone, Position: m.position()},
			{Op: engine.Reweight, Side: sides[side], ID: gone, Weight: new(1.0)},
			{Op: engine.Transfer, Side: sides[side], From: gone, To: gone, Amount: new(1.0)},
			{Op: engine.Hold, Source: gone, Target: gone},
			{Op: engine.Release, Source: gone, Target: gone},
		}[m.IntN(5)]
		late.IfExists = true
		return []engine.Update{late}
	case pick < 9 && m.metric == engine.Matrix:
		p := m.anyPoint(side)
		for _, q := range m.points[1-side] {
			delete(m.costs, pairOf(side, p, q))
		}
		u := m.place([]engine.Op{engine.Move, engine.Upsert}[m.IntN(2)], side, p)
		u.ReplaceCosts, u.IfExists = true, true
		u.Costs[gone] = 1
		return []engine.Update{u}
	case m.mode == engine.Balanced:
		return m.pointUpdates()
	}
	p := m.anyPoint(side)
	p.countdown = m.countdown()
	return []engine.Update{{Op: engine.Upsert, Side: sides[side], ID: p.id, Lifetime: engine.Setting[float64]{Given: true, Value: p.seconds}}}
}

// skippedIn returns the places of the updates of a batch that must be skipped.
func skippedIn(b engine.Batch) *[]int {
	var places []int
	for i, u := range b.Updates {
		if u.ID == gone || u.From == gone || u.Source == gone {
			places = append(places, i)
		}
	}
	if places == nil {
		return nil
	}
	return &places
}

func (m *model) noteExpired(side int, p *modelPoint) {
	ids := []*[]string{&m.expired.Sources, &m.expired.Targets}[side]
	*ids = append(*ids, p.id)
}

// takeExpired returns what has expired since it was last called, as a result has it.
func (m *model) takeExpired() *engine.Expired {
	e := m.expired
	m.expired = engine.Expired{}
	if len(e.Sources)+len(e.Targets)+len(e.Holds) == 0 {
		return nil
	}
	slices.Sort(e.Sources)
	slices.Sort(e.Targets)
	slices.SortFunc(e.Holds, func(a, b engine.PairIDs) int {
		return cmp.Or(cmp.Compare(a.Source, b.Source), cmp.Compare(a.Target, b.Target))
	})
	return &engine.Expired{Sources: append([]string{}, e.Sources...), Targets: append([]string{}, e.Targets...), Holds: append([]engine.PairIDs{}, e.Holds...)}
}

// withRows turns the costs of half the batches into rows.
func (m *model) withRows(b engine.Batch) engine.Batch {
	if m.IntN(2) == 0 {
		return b
	}
	for i := range b.Updates {
		u := &b.Updates[i]
		if u.Costs == nil {
			continue
		}
		u.Row = new(engine.CostRow)
		for _, id := range slices.Sorted(maps.Keys(u.Costs)) {
			if !slices.Contains(b.Partners, id) {
				b.Partners = append(b.Partners, id)
			}
			u.Row.Partners = append(u.Row.Partners, int32(slices.Index(b.Partners, id)))
			u.Row.Costs = append(u.Row.Costs, u.Costs[id])
		}
		u.Costs = nil
	}
	for _, u := range b.Updates {
		if u.Row != nil && len(u.Row.Partners) == len(b.Partners) && slices.IsSorted(u.Row.Partners) {
			u.Row.Partners = nil
		}
	}
	return b
}
