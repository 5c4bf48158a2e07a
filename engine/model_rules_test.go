package engine_test

import (
	"math"
	"math/big"
	"slices"
	"time"

	"github.com/otnode/otnode/engine"
)

var allModes = append(slices.Clone(modes), engine.Maximal, engine.Penalized)

// rules is the part of a model that says who may be matched, and for how long.
type rules struct {
	// ruled is set if the model invents rules, and updates that change them.
	ruled, sparse, tagged bool
	// standing holds the pairs that switchCost discounts.
	switchCost                        *float64
	standing                          map[[2]*modelPoint]bool
	maxCost, penalty, ship, threshold *float64
	retain                            *engine.Retain
	adjustments                       map[[2]*modelPoint]float64
	// now is the time of the next batch, and since is when each side's time limit
	// began to count.
	now   time.Time
	since [2]time.Time
}

// newRuledModel is newModel with random rules.
func newRuledModel(seed uint64, metric engine.Metric, sparse bool, mode engine.MassMode, f flavour, size int) *model {
	m := newModel(seed, metric, mode, f, 0)
	m.size, m.rules = size, rules{ruled: true, sparse: sparse, tagged: m.IntN(2) == 0, adjustments: map[[2]*modelPoint]float64{}, now: time.Unix(1e9, 0)}
	for i := range 2 * size {
		m.upsertNew(i % 2)
	}
	for range m.IntN(1 + size) {
		m.adjust()
	}
	for range m.IntN(1 + size/2) {
		m.hold()
	}
	if size > 0 && mode != engine.Balanced {
		m.anyPoint(1).countdown = m.countdown()
	}
	m.balance()
	m.configure(true)
	m.startClocks()
	return m
}

func (m *model) cost(p, q *modelPoint) float64 {
	plain := m.plainCost(p, q)
	if m.maxCost != nil && plain > *m.maxCost || !p.suits(q.traits) || !q.suits(p.traits) {
		return math.Inf(1)
	}
	return plain + m.adjustments[pairOf(0, p, q)]
}

func (m *model) anyPoint(side int) *modelPoint { return m.points[side][m.IntN(len(m.points[side]))] }

// amount returns a number of the size of the costs.
func (m *model) amount() float64 {
	if m.metric == engine.Haversine {
		return float64(3001 * m.number())
	}
	return m.number()
}

// setting clears a field, or else gives it a value.
func setting[T any](m *model, field **T, value T) engine.Setting[T] {
	if *field = &value; m.IntN(4) == 0 {
		*field = nil
	}
	return engine.Setting[T]{Given: true, Value: *field}
}

// configure changes one of the settings that the mass mode takes, or all of them.
func (m *model) configure(all bool) engine.Update {
	u, pick := engine.Update{Op: engine.Configure}, m.IntN(5)
	if all && m.IntN(2) == 0 || pick == 4 {
		u.SwitchCost = setting(m, &m.switchCost, math.Abs(m.amount()))
	}
	if all || pick == 0 {
		limit := math.Abs(m.amount()) + float64(m.amount()/2)
		if m.metric != engine.Matrix {
			limit = float64(math.Abs(limit) * float64(1+m.IntN(m.dims)))
		}
		if m.metric == engine.Cosine || m.metric == engine.Haversine {
			limit += 0.0137 // the model and the engine round these costs differently
		}
		u.MaxCost = setting(m, &m.maxCost, limit)
	}
	if (all || pick == 1) && m.mode == engine.Penalized {
		u.Penalty = setting(m, &m.penalty, math.Abs(m.amount()))
	}
	if (all || pick == 1) && m.mode == engine.Partial {
		u.Ship = setting(m, &m.ship, m.weight()*float64(1+m.IntN(1+m.size/2)))
	}
	if (all && m.IntN(3) == 0 || pick == 2) && m.mode != engine.Balanced {
		retention := func() (r engine.Retention) {
			if m.IntN(2) == 0 {
				r.Points = new(1 + m.size - m.IntN(1+m.size/2))
			}
			if m.IntN(2) == 0 {
				r.Seconds = new(float64(2 + m.IntN(30)))
			}
			return r
		}
		if u.Retain = setting(m, &m.retain, engine.Retain{Sources: retention(), Targets: retention()}); m.retention(0) == m.retention(1) {
			m.retain = nil // it limits nothing
		}
	}
	if all || !u.MaxCost.Given && !u.Penalty.Given && !u.Ship.Given && !u.Retain.Given && !u.SwitchCost.Given {
		u.Threshold = setting(m, &m.threshold, m.amount())
	}
	return u
}

func (m *model) adjust() engine.Update {
	p, q := m.anyPoint(0), m.anyPoint(1)
	u := engine.Update{Op: engine.Adjust, Source: p.id, Target: q.id, By: engine.Setting[float64]{Given: true}}
	by := []float64{math.Inf(1), 0, m.amount(), -m.amount()}[m.IntN(4)]
	if m.adjustments[pairOf(0, p, q)] = by; !math.IsInf(by, 1) {
		u.By.Value = &by
	}
	return u
}

// penalize now and then lets an update set or clear a point's own penalty, and its tags.
func (m *model) penalize(u engine.Update, p *modelPoint) engine.Update {
	if m.mode == engine.Penalized && m.IntN(2) == 0 {
		u.Penalty = setting(m, &p.penalty, math.Abs(m.amount()))
	}
	return m.retag(u, p)
}

func (m *model) upsertNew(side int) engine.Update {
	u := m.insert(side)
	u.Op = engine.Upsert
	return m.penalize(u, m.points[side][len(m.points[side])-1])
}

func (m *model) ruleUpdates() []engine.Update {
	side, pick := m.IntN(2), m.IntN(10)
	var u engine.Update
	switch {
	case len(m.points[side]) == 0 || len(m.points[1-side]) == 0 || pick < 2 && len(m.points[side]) <= m.size:
		u = m.upsertNew(side)
	case pick < 5:
		p := m.anyPoint(side)
		if u = (engine.Update{Side: sides[side], ID: p.id}); m.IntN(2) == 0 {
			u = m.place(engine.Move, side, p)
		}
		if m.IntN(3) == 0 {
			u.Weight = m.reweight(side, p, m.weight()).Weight
		}
		u.Op = engine.Upsert
		u = m.penalize(u, p)
	case pick < 7:
		u = m.adjust()
	case pick < 9:
		u = m.configure(false)
	default:
		if u = (engine.Update{Op: engine.Delete, Side: sides[side], ID: gone}); m.IntN(2) == 0 {
			u = m.remove(side, m.IntN(len(m.points[side])))
		}
		u.IfExists = true
	}
	return []engine.Update{u}
}

func (m *model) retention(side int) engine.Retention {
	if m.retain == nil {
		return engine.Retention{}
	}
	return [2]engine.Retention{m.retain.Sources, m.retain.Targets}[side]
}

// hear notes the time at the points that an update names.
func (m *model) hear(u engine.Update) {
	for side, points := range m.points {
		names := []string{[2]string{u.Source, u.Target}[side]}
		if u.Side == sides[side] {
			names = []string{u.ID, u.From, u.To}
		}
		for i := 0; i < len(points) && m.retention(side).Seconds != nil; i++ {
			if slices.Contains(names, points[i].id) {
				points[i].heard = m.now
			}
		}
	}
}

func (m *model) startClocks() {
	for side := range m.since {
		if m.retention(side).Seconds == nil {
			m.since[side] = time.Time{}
		} else if m.since[side].IsZero() {
			m.since[side] = m.now
		}
	}
}

// endBatch may insert a point with no ID, and then drops each side's oldest points.
// The model's copy of that point has no ID until it is given the engine's.
func (m *model) endBatch() (updates []engine.Update) {
	if side := len(m.points[0]) % 2; m.retention(side) != (engine.Retention{}) && m.IntN(4) == 0 {
		updates = append(updates, m.insertAs(side, "", m.weight()))
		m.hear(updates[0])
	}
	for side, points := range m.points {
		if limit := m.retention(side).Points; limit != nil {
			over := max(0, len(points)-*limit)
			for _, p := range points[:over] {
				m.noteExpired(side, p)
			}
			m.points[side] = points[over:]
		}
	}
	m.settleHolds()
	m.startClocks()
	return updates
}

// expire drops the points and the holds that are due. It returns when the first of all was, or is.
func (m *model) expire() (first time.Time) {
	due := func(at time.Time) bool {
		if !at.IsZero() && (first.IsZero() || at.Before(first)) {
			first = at
		}
		return !at.IsZero() && !at.After(m.now)
	}
	m.holds = slices.DeleteFunc(m.holds, func(h *modelHold) bool {
		if due(h.end) {
			m.expired.Holds = append(m.expired.Holds, engine.PairIDs{Source: h.ends[0].id, Target: h.ends[1].id})
		}
		return due(h.end)
	})
	for side, points := range m.points {
		m.points[side] = slices.DeleteFunc(points, func(p *modelPoint) bool {
			var silent time.Time
			if seconds := m.retention(side).Seconds; seconds != nil {
				silent = slices.MaxFunc([]time.Time{p.heard, m.since[side]}, time.Time.Compare).Add(time.Duration(*seconds) * time.Second)
			}
			old, unheard := due(p.end), due(silent)
			if old || unheard {
				m.noteExpired(side, p)
			}
			return old || unheard
		})
	}
	m.settleHolds()
	return first
}

func sum(masses []*big.Rat) *big.Rat {
	total := new(big.Rat)
	for _, mass := range masses {
		total.Add(total, mass)
	}
	return total
}

// row returns the place of a point on its side, or -1.
func (m *model) row(side int, id string) int {
	return slices.IndexFunc(m.points[side], func(p *modelPoint) bool { return p.id == id })
}
