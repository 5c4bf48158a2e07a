package engine_test

import (
	"math"
	"math/big"
	"slices"
)

// transport is a problem for the oracle.
type transport struct {
	masses [2][]*big.Rat
	costs  [][]float64
	// penalties is nil unless mass may stay behind at a price.
	penalties [2][]float64
	// most is the most that may be shipped.
	most *big.Rat
}

// optimum is the oracle's answer. paid is the sum of the absolute costs.
type optimum struct {
	cost, paid float64
	shipped    *big.Rat
	// exact is the cost without rounding.
	exact *big.Rat
}

// solve ships along successive shortest paths, in exact arithmetic. It stops at
// most, when there is no path, or when a path costs more than the penalties it saves.
func (t transport) solve() optimum {
	o := newOracle(t)
	for o.quota.Sign() > 0 && o.augment() {
	}
	total, absolute := new(big.Rat), new(big.Rat)
	pay := func(mass *big.Rat, cost float64) {
		if mass.Sign() > 0 {
			term := new(big.Rat).Mul(mass, new(big.Rat).SetFloat64(cost))
			total.Add(total, term)
			absolute.Add(absolute, term.Abs(term))
		}
	}
	for i := range o.flow {
		for j := range o.flow[i] {
			pay(&o.flow[i][j], t.costs[i][j])
		}
	}
	for v, penalty := range slices.Concat(t.penalties[:]...) {
		pay(&o.left[v], penalty)
	}
	return optimum{float(total), float(absolute), new(big.Rat).Sub(t.most, &o.quota), total}
}

// oracle numbers the sources first, and then the targets.
type oracle struct {
	n    int
	left []big.Rat
	// quota is what may still be shipped.
	quota big.Rat
	flow  [][]big.Rat
	// cost holds the costs, less any penalties of their ends, times a common power of
	// two; nil is forbidden.
	cost      [][]*big.Int
	penalized bool
}

func newOracle(t transport) *oracle {
	o := &oracle{n: len(t.masses[0]), left: make([]big.Rat, len(t.masses[0])+len(t.masses[1])), penalized: t.penalties[0] != nil}
	o.quota.Set(t.most)
	for v, mass := range slices.Concat(t.masses[:]...) {
		o.left[v].Set(mass)
	}
	shift := 0
	for _, row := range slices.Concat(t.costs, t.penalties[:]) {
		for _, c := range row {
			_, e := math.Frexp(c)
			shift = max(shift, 53-e)
		}
	}
	whole := func(c float64) *big.Int {
		x, _ := new(big.Float).SetMantExp(big.NewFloat(c), shift).Int(nil)
		return x
	}
	for i, row := range t.costs {
		costs := make([]*big.Int, len(row))
		for j, c := range row {
			if costs[j] = whole(c); costs[j] != nil && o.penalized {
				costs[j].Sub(costs[j], whole(t.penalties[0][i])).Sub(costs[j], whole(t.penalties[1][j]))
			}
		}
		o.cost, o.flow = append(o.cost, costs), append(o.flow, make([]big.Rat, len(row)))
	}
	return o
}

// shortestPaths runs Bellman-Ford from all the sources with mass left.
func (o *oracle) shortestPaths() (distance []*big.Int, from []int) {
	distance, from = make([]*big.Int, len(o.left)), make([]int, len(o.left))
	queued := make([]bool, len(o.left))
	var queue []int
	var d big.Int
	reach := func(v, via int) {
		if distance[v] == nil || d.Cmp(distance[v]) < 0 {
			distance[v], from[v] = new(big.Int).Set(&d), via
			if !queued[v] {
				queue, queued[v] = append(queue, v), true
			}
		}
	}
	for i := range o.n {
		if o.left[i].Sign() > 0 {
			reach(i, -1)
		}
	}
	for ; len(queue) > 0; queue = queue[1:] {
		v := queue[0]
		queued[v] = false
		for w := range o.left {
			if v < o.n && w >= o.n && o.cost[v][w-o.n] != nil {
				d.Add(distance[v], o.cost[v][w-o.n])
				reach(w, v)
			} else if v >= o.n && w < o.n && o.flow[w][v-o.n].Sign() > 0 {
				d.Sub(distance[v], o.cost[w][v-o.n])
				reach(w, v)
			}
		}
	}
	return distance, from
}

func (o *oracle) augment() bool {
	distance, from := o.shortestPaths()
	end := -1
	for v := o.n; v < len(o.left); v++ {
		if o.left[v].Sign() > 0 && distance[v] != nil && (end < 0 || distance[v].Cmp(distance[end]) < 0) {
			end = v
		}
	}
	if end < 0 || o.penalized && distance[end].Sign() >= 0 {
		return false
	}
	falling, rising := []*big.Rat{&o.left[end], &o.quota}, []*big.Rat{}
	for v := end; v >= 0; v = from[v] {
		switch {
		case from[v] < 0:
			falling = append(falling, &o.left[v])
		case v >= o.n:
			rising = append(rising, &o.flow[from[v]][v-o.n])
		default:
			falling = append(falling, &o.flow[v][from[v]-o.n])
		}
	}
	amount := new(big.Rat).Set(falling[0])
	for _, x := range falling {
		if x.Cmp(amount) < 0 {
			amount.Set(x)
		}
	}
	for _, x := range falling {
		x.Sub(x, amount)
	}
	for _, x := range rising {
		x.Add(x, amount)
	}
	return true
}
