package engine_test

import (
	"math"
	"math/big"
)

// exactOptimum solves a transport problem by successive shortest paths, in
// exact arithmetic. It ships the smaller total and returns that plan's cost and
// the absolute costs that it pays, or false if forbidden pairs leave no plan.
func exactOptimum(supply, demand []*big.Rat, costs [][]float64) (cost, paid float64, feasible bool) {
	o := newOracle(supply, demand, costs)
	for o.augment() {
	}
	var left [2]bool
	for v := range o.left {
		left[min(v/len(supply), 1)] = left[min(v/len(supply), 1)] || o.left[v].Sign() > 0
	}
	total, absolute := new(big.Rat), new(big.Rat)
	for i := range o.flow {
		for j := range o.flow[i] {
			if flow := &o.flow[i][j]; flow.Sign() > 0 {
				term := new(big.Rat).Mul(flow, new(big.Rat).SetFloat64(costs[i][j]))
				total.Add(total, term)
				absolute.Add(absolute, term.Abs(term))
			}
		}
	}
	cost, _ = total.Float64()
	paid, _ = absolute.Float64()
	return cost, paid, !left[0] || !left[1]
}

// oracle numbers the sources first, and then the targets.
type oracle struct {
	n    int
	left []big.Rat
	flow [][]big.Rat
	// cost holds the costs times a common power of two; nil is forbidden.
	cost [][]*big.Int
}

func newOracle(supply, demand []*big.Rat, costs [][]float64) *oracle {
	o := &oracle{n: len(supply), left: make([]big.Rat, len(supply)+len(demand))}
	for v, mass := range append(supply[:o.n:o.n], demand...) {
		o.left[v].Set(mass)
	}
	shift := 0
	for _, row := range costs {
		for _, c := range row {
			_, e := math.Frexp(c)
			shift = max(shift, 53-e)
		}
	}
	for _, row := range costs {
		whole := make([]*big.Int, len(row))
		for j, c := range row {
			whole[j], _ = new(big.Float).SetMantExp(big.NewFloat(c), shift).Int(nil)
		}
		o.cost, o.flow = append(o.cost, whole), append(o.flow, make([]big.Rat, len(row)))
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
	if end < 0 {
		return false
	}
	falling, rising := []*big.Rat{&o.left[end]}, []*big.Rat{}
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
