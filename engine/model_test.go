package engine_test

import (
	"cmp"
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"slices"
	"strconv"
	"time"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/engine/internal/core"
)

var (
	metrics = []engine.Metric{engine.SqEuclidean, engine.Euclidean, engine.Manhattan, engine.Cosine, engine.Haversine, engine.Matrix}
	modes   = []engine.MassMode{engine.Normalize, engine.Balanced, engine.Partial}
	sides   = [2]engine.Side{engine.Source, engine.Target}
)

// flavour is a way to draw numbers.
type flavour string

const (
	smooth flavour = "smooth"
	// tied draws from a few small whole numbers, and most weights are 1.
	tied flavour = "tied"
	// wild spreads costs and weights over dozens of orders of magnitude.
	wild flavour = "wild"
	// clustered puts points in tight clusters that lie far apart, and many on the very
	// centres. Nearly all weights are 1.
	clustered flavour = "clustered"
)

// model is a plain copy of a problem, which invents updates and follows them.
type model struct {
	*rand.Rand
	metric  engine.Metric
	mode    engine.MassMode
	flavour flavour
	dims    int
	size    int
	points  [2][]*modelPoint
	costs   map[[2]*modelPoint]float64
	named   int
	// sweeping is set if batches often change a whole side.
	sweeping bool
	// method is the last that anyMethod returned.
	method core.Method
	rules
	offers
}

type modelPoint struct {
	id       string
	position engine.Position
	weight   *big.Rat
	penalty  *float64
	// heard is when an update last named the point under a time limit.
	heard time.Time
	// countdown is its lifetime.
	countdown
	traits
}

func newModel(seed uint64, metric engine.Metric, mode engine.MassMode, f flavour, size int) *model {
	m := &model{Rand: rand.New(rand.NewPCG(seed, 1)), metric: metric, mode: mode, flavour: f, size: size, costs: map[[2]*modelPoint]float64{}}
	m.dims = []int{1, 2, 3, 7}[m.IntN(4)]
	if metric == engine.Cosine {
		m.dims++
	}
	for range size {
		m.insert(0)
		m.insert(1)
	}
	m.balance()
	return m
}

func (m *model) number() float64 {
	switch {
	case m.flavour == tied:
		return float64(m.IntN(3))
	case m.flavour == clustered:
		centre := []float64{-1, 0.5, 3}[m.IntN(3)]
		return centre + float64(float64(m.IntN(2))*m.Float64()/128)
	case m.flavour == wild && m.IntN(6) == 0:
		return float64((m.Float64() - 0.2) * math.Pow10(m.IntN(40)-20))
	}
	return float64(m.Float64()*4) - 1
}

func (m *model) position() engine.Position {
	switch m.metric {
	case engine.Matrix:
		return nil
	case engine.Haversine:
		return engine.Position{math.Mod(45*m.number(), 91) / 91 * 90, math.Mod(120*m.number(), 360)}
	}
	p := make(engine.Position, m.dims)
	for k := range p {
		p[k] = m.number()
	}
	if m.metric == engine.Cosine && p[0] == 0 {
		p[0] = -1
	}
	return p
}

// weight returns a short decimal, so that the engine and the model read it alike.
func (m *model) weight() float64 {
	text := fmt.Sprintf("%de-2", m.IntN(300))
	switch {
	case m.flavour == clustered && m.IntN(40) > 0:
		return 1
	case m.IntN(12) == 0:
		return 0
	case m.flavour == tied && m.IntN(4) > 0:
		return 1
	case m.flavour == tied:
		return float64(m.IntN(4))
	case m.flavour == wild && m.IntN(4) == 0:
		text = fmt.Sprintf("%de-%d", 1+m.IntN(9), m.IntN(30))
	}
	w, _ := strconv.ParseFloat(text, 64)
	return w
}

func rational(x float64) *big.Rat {
	r, _ := new(big.Rat).SetString(strconv.FormatFloat(x, 'e', -1, 64))
	return r
}

func float(r *big.Rat) float64 {
	x, _ := r.Float64()
	return x
}

func pairOf(side int, p, q *modelPoint) [2]*modelPoint {
	if side == 1 {
		p, q = q, p
	}
	return [2]*modelPoint{p, q}
}

// place moves p, a little or anywhere, and returns the update that says so.
func (m *model) place(op engine.Op, side int, p *modelPoint) engine.Update {
	u := engine.Update{Op: op, Side: sides[side], ID: p.id, Position: m.position()}
	nudge := op == engine.Move && m.flavour != tied && m.IntN(2) == 0
	for k := 0; nudge && k < len(u.Position); k++ {
		u.Position[k] = p.position[k] * (1 - m.Float64()/20)
	}
	if p.position = u.Position; m.metric != engine.Matrix {
		return u
	}
	u.Costs = map[string]engine.Cost{}
	for _, q := range m.points[1-side] {
		if m.IntN(8) == 0 || m.sparse && m.IntN(len(m.points[1-side])) > 5 || nudge && m.IntN(2) == 0 {
			continue
		}
		cost := m.number()
		if m.IntN(8) == 0 {
			cost = math.Inf(1)
		}
		u.Costs[q.id], m.costs[pairOf(side, p, q)] = engine.Cost(cost), cost
	}
	return u
}

func (m *model) insert(side int) engine.Update {
	m.named++
	return m.insertAs(side, "p"+strconv.Itoa(m.named), m.weight())
}

func (m *model) insertAs(side int, id string, weight float64) engine.Update {
	p := &modelPoint{id: id, weight: rational(weight)}
	m.points[side] = append(m.points[side], p)
	u := m.place(engine.Insert, side, p)
	u.Weight = &weight
	return u
}

func (m *model) remove(side, i int) engine.Update {
	id := m.points[side][i].id
	m.points[side] = slices.Delete(m.points[side], i, i+1)
	return engine.Update{Op: engine.Delete, Side: sides[side], ID: id}
}

func (m *model) reweight(side int, p *modelPoint, weight float64) engine.Update {
	p.weight = rational(weight)
	return engine.Update{Op: engine.Reweight, Side: sides[side], ID: p.id, Weight: &weight}
}

func (m *model) transfer(side int, from, to *modelPoint) engine.Update {
	amount := m.weight() / 4
	moved := rational(amount)
	if amount >= float(from.weight)*0.99 {
		amount, moved = float(from.weight), from.weight
	}
	from.weight = new(big.Rat).Sub(from.weight, moved)
	to.weight = new(big.Rat).Add(to.weight, moved)
	return engine.Update{Op: engine.Transfer, Side: sides[side], From: from.id, To: to.id, Amount: &amount}
}

func (m *model) total(side int) *big.Rat {
	sum := new(big.Rat)
	for _, p := range m.points[side] {
		sum.Add(sum, p.weight)
	}
	return sum
}

// balance makes the totals agree, if they must.
func (m *model) balance() []engine.Update {
	gap := new(big.Rat).Sub(m.total(0), m.total(1))
	if m.mode != engine.Balanced || gap.Sign() == 0 {
		return nil
	}
	side := (1 + gap.Sign()) / 2
	var updates []engine.Update
	if len(m.points[side]) == 0 {
		m.named++
		updates = append(updates, m.insertAs(side, "p"+strconv.Itoa(m.named), 0))
	}
	p := m.points[side][m.IntN(len(m.points[side]))]
	weight, _ := strconv.ParseFloat(fmt.Sprintf("%.9g", float(gap.Add(gap.Abs(gap), p.weight))), 64)
	return append(updates, m.reweight(side, p, weight))
}

// batch invents a valid batch: mostly one update, sometimes several or a flood.
func (m *model) batch() engine.Batch {
	count := []int{1, 1, 1, 1, 1, 2, 3, 6}[m.IntN(8)]
	if m.IntN(50) == 0 {
		count = 150
	}
	var updates []engine.Update
	for range count {
		next := m.pointUpdates
		if m.ruled && m.IntN(2) == 0 {
			next = []func() []engine.Update{m.ruleUpdates, m.offerUpdates}[m.IntN(2)]
		}
		if m.sweeping && m.IntN(2+count) == 0 {
			next = m.sweepingUpdates
		}
		for _, u := range next() {
			m.hear(u)
			updates = append(updates, u)
		}
		m.settleHolds()
	}
	return engine.Batch{Updates: slices.Concat(updates, m.balance(), m.endBatch())}
}

func (m *model) pointUpdates() []engine.Update {
	side := m.IntN(2)
	n := len(m.points[side])
	if n == 0 {
		return []engine.Update{m.insert(side)}
	}
	i := m.IntN(n)
	switch p := m.points[side][i]; m.IntN(7) {
	case 0, 1:
		return []engine.Update{m.place(engine.Move, side, p)}
	case 2:
		return []engine.Update{m.reweight(side, p, m.weight())}
	case 3:
		return []engine.Update{m.transfer(side, p, m.points[side][m.IntN(n)])}
	case 4:
		return []engine.Update{m.remove(side, i), m.insertAs(side, p.id, float(p.weight))}
	}
	if m.IntN(2*m.size) >= n {
		return []engine.Update{m.insert(side)}
	}
	return []engine.Update{m.remove(side, i)}
}

// plainCost is a pair's cost before max_cost and adjustments.
func (m *model) plainCost(p, q *modelPoint) float64 {
	x, y := p.position, q.position
	var squares, blocks, xx, yy, chord float64
	for k := range x {
		squares += (x[k] - y[k]) * (x[k] - y[k])
		blocks += math.Abs(x[k] - y[k])
		xx, yy = xx+x[k]*x[k], yy+y[k]*y[k]
	}
	switch m.metric {
	case engine.SqEuclidean:
		return squares
	case engine.Euclidean:
		return math.Sqrt(squares)
	case engine.Manhattan:
		return blocks
	case engine.Cosine:
		for k := range x {
			chord += math.Pow(x[k]/math.Sqrt(xx)-y[k]/math.Sqrt(yy), 2)
		}
		return chord / 2
	case engine.Haversine:
		sin2 := func(degrees float64) float64 { return math.Pow(math.Sin(degrees*math.Pi/360), 2) }
		cosines := math.Cos(x[0]*math.Pi/180) * math.Cos(y[0]*math.Pi/180)
		near, far := sin2(x[0]-y[0])+cosines*sin2(x[1]-y[1]), sin2(x[0]+y[0])+cosines*sin2(x[1]-y[1]+180)
		return 2 * 6371.0088 * math.Atan2(math.Sqrt(near), math.Sqrt(far))
	}
	if cost, allowed := m.costs[[2]*modelPoint{p, q}]; allowed {
		return cost
	}
	return math.Inf(1)
}

func (m *model) problem() engine.Problem {
	points := [2][]engine.Point{{}, {}}
	for side := range points {
		for _, p := range m.points[side] {
			points[side] = append(points[side], engine.Point{
				ID: p.id, Position: p.position, Weight: new(float(p.weight)), Penalty: p.penalty, Lifetime: p.seconds,
				Tags: p.tags, Requires: p.requires,
			})
		}
	}
	problem := engine.Problem{
		Metric: m.metric, Mass: m.mode, Seed: int64(m.dims), Sources: points[0], Targets: points[1],
		MaxCost: m.maxCost, Penalty: m.penalty, Ship: m.ship, Threshold: m.threshold, Retain: m.retain, Holds: m.listHolds(),
		SwitchCost: m.switchCost,
	}
	if m.sparse {
		problem.Pairs = []engine.Pair{}
	}
	for i := 0; i < len(m.points[0]) && (m.metric == engine.Matrix || len(m.adjustments) > 0); i++ {
		p, row := m.points[0][i], []engine.Cost{}
		for _, q := range m.points[1] {
			if by := m.adjustments[pairOf(0, p, q)]; by != 0 {
				problem.Adjustments = append(problem.Adjustments, engine.Adjustment{Source: p.id, Target: q.id, By: engine.Cost(by)})
			}
			if m.metric != engine.Matrix {
				continue
			}
			cost := engine.Cost(m.plainCost(p, q))
			if row = append(row, cost); m.sparse && cost != engine.Forbidden() {
				problem.Pairs = append(problem.Pairs, engine.Pair{Source: p.id, Target: q.id, Cost: cost})
			}
		}
		if m.metric == engine.Matrix && !m.sparse {
			problem.Costs = append(problem.Costs, row)
		}
	}
	return problem
}

// transport returns what the holds leave of the problem in the oracle's terms, or false if a side
// has no mass left.
func (m *model) transport() (t transport, posed bool) {
	masses, left := m.heldMasses()
	held := sum(masses)
	totals := [2]*big.Rat{new(big.Rat).Sub(m.total(0), held), new(big.Rat).Sub(m.total(1), held)}
	if totals[0].Sign() == 0 || totals[1].Sign() == 0 {
		return t, false
	}
	for side, points := range m.points {
		factor := big.NewRat(1, 1)
		switch m.mode {
		case engine.Normalize:
			factor.Inv(totals[side])
		case engine.Balanced:
			factor.Quo(totals[0], totals[side])
		}
		totals[side] = new(big.Rat).Mul(totals[side], factor)
		for _, p := range points {
			t.masses[side] = append(t.masses[side], new(big.Rat).Mul(left[p], factor))
			if m.mode == engine.Penalized {
				t.penalties[side] = append(t.penalties[side], *cmp.Or(p.penalty, m.penalty, new(0.0)))
			}
		}
	}
	limits := totals[:]
	if m.ship != nil {
		limits = append(limits, slices.MaxFunc([]*big.Rat{new(big.Rat), new(big.Rat).Sub(rational(*m.ship), held)}, (*big.Rat).Cmp))
	}
	t.most, t.costs = slices.MinFunc(limits, (*big.Rat).Cmp), make([][]float64, len(m.points[0]))
	for i, p := range m.points[0] {
		for _, q := range m.points[1] {
			t.costs[i] = append(t.costs[i], m.cost(p, q)-m.discount(pairOf(0, p, q)))
		}
	}
	return t, true
}
