package placement

import (
	"cmp"
	"slices"

	"github.com/otnode/otnode/cluster/internal/catalog"
	"github.com/otnode/otnode/internal/ident"
)

// Step is one change to an instance: a move, or a new first replica.
type Step struct {
	// Instance is the record from which the plan began. Of several steps for one
	// instance, only the first can be carried out before planning again.
	Instance *catalog.Instance
	Move     catalog.Move
	// Lead, unless empty, is the replica to put first. No data moves.
	Lead ident.ID
}

// planner follows the effect of each step on the nodes' loads.
type planner struct {
	nodes []*Node
	byID  map[ident.ID]*Node
	steps []Step
}

// subject is an instance with the replicas that the steps so far leave it.
type subject struct {
	*catalog.Instance
	replicas []ident.ID
	// hurt is set if one of its replicas is dead.
	hurt bool
}

// Plan returns the steps that give every instance its replicas on active nodes,
// those with a dead replica first. With balance, and every active node alive, it
// goes on to even out zones, load and leaders. It skips an instance that has no
// live majority, since nothing can be agreed for it.
//
// It may be given only some of the instances, but the nodes' loads must count them all.
func Plan(nodes []Node, instances []catalog.Instance, balance bool) []Step {
	p := &planner{nodes: pointers(nodes), byID: map[ident.ID]*Node{}}
	for _, n := range p.nodes {
		p.byID[n.ID] = n
	}
	balance = balance && !slices.ContainsFunc(p.nodes, func(n *Node) bool { return n.Active() && !n.Alive })
	var subjects []*subject
	for i := range instances {
		s := &subject{Instance: &instances[i], replicas: instances[i].Replicas}
		s.hurt = slices.ContainsFunc(s.replicas, func(id ident.ID) bool { return !p.alive(id) })
		if s.Phase == catalog.Ready && (s.Move != nil || catalog.HasMajority(s.replicas, p.alive)) {
			subjects = append(subjects, s)
		}
	}
	// Large instances go first, so that small ones can even out the rest.
	slices.SortFunc(subjects, func(a, b *subject) int {
		return cmp.Or(trueFirst(a.hurt, b.hurt), cmp.Compare(b.Reservation.Memory, a.Reservation.Memory), cmp.Compare(a.ID, b.ID))
	})
	for _, s := range subjects {
		if s.Move != nil {
			p.take(s, Step{Move: *s.Move})
		}
	}
	for _, s := range subjects {
		for p.repair(s) {
		}
	}
	if balance {
		for _, improve := range []func(*subject) bool{p.spread, p.level, p.lead} {
			for changed := true; changed; {
				changed = false
				for _, s := range subjects {
					changed = improve(s) || changed
				}
			}
		}
	}
	return p.steps
}

func (p *planner) alive(id ident.ID) bool { return p.byID[id] != nil && p.byID[id].Alive }

func (p *planner) charge(s *subject, sign int) {
	for i, id := range s.replicas {
		if n := p.byID[id]; n != nil {
			n.Add(s.Reservation, i == 0, sign)
		}
	}
}

func (p *planner) take(s *subject, step Step) bool {
	p.charge(s, -1)
	if s.replicas = step.Move.After(s.replicas); step.Lead != "" {
		s.replicas = Led(s.replicas, step.Lead)
	}
	p.charge(s, +1)
	step.Instance = s.Instance
	p.steps = append(p.steps, step)
	return true
}

// Led returns the replicas with one of them first.
func Led(replicas []ident.ID, first ident.ID) []ident.ID {
	return append([]ident.ID{first}, catalog.Move{Drop: first}.After(replicas)...)
}

// holders splits an instance's replicas into those on active nodes and the rest,
// of which the dead come first.
func (p *planner) holders(s *subject) (good []*Node, bad []ident.ID) {
	for _, id := range s.replicas {
		if n := p.byID[id]; n != nil && n.Active() {
			good = append(good, n)
		} else {
			bad = append(bad, id)
		}
	}
	slices.SortStableFunc(bad, func(a, b ident.ID) int { return trueFirst(!p.alive(a), !p.alive(b)) })
	return good, bad
}

// home returns the best node for one more replica beside the others, or nil.
func (p *planner) home(s *subject, others []*Node) (best *Node) {
	w := s.Reservation.Weight()
	for _, n := range p.nodes {
		if !n.Active() || !n.Alive || n.Memory < s.Reservation.Memory || slices.Contains(s.replicas, n.ID) {
			continue
		}
		if best == nil || cmp.Or(cmp.Compare(inZone(n.Zone, others), inZone(best.Zone, others)), cmp.Compare(n.share(w), best.share(w))) < 0 {
			best = n
		}
	}
	return best
}

// fullestFirst orders holders by how well each could be spared.
func fullestFirst(good []*Node) []*Node {
	return slices.SortedStableFunc(slices.Values(good), func(a, b *Node) int {
		return cmp.Or(trueFirst(!a.Alive, !b.Alive), cmp.Compare(inZone(b.Zone, good), inZone(a.Zone, good)), cmp.Compare(b.share(0), a.share(0)))
	})
}

func without(nodes []*Node, n *Node) []*Node {
	return slices.DeleteFunc(slices.Clone(nodes), func(other *Node) bool { return other == n })
}

func (p *planner) repair(s *subject) bool {
	good, bad := p.holders(s)
	var move catalog.Move
	if len(bad) > 0 {
		move.Drop = bad[0]
	}
	if len(good) > s.Copies && len(bad) == 0 {
		move.Drop = fullestFirst(good)[0].ID
	} else if len(good) < s.Copies {
		if to := p.home(s, good); to != nil {
			move.Add = to.ID
		} else {
			// With nowhere to go, a replica stays unless it can never be of use again.
			bad = slices.DeleteFunc(bad, func(id ident.ID) bool {
				n := p.byID[id]
				return n != nil && (n.Alive || n.Intent != catalog.Leave)
			})
			if len(bad) == 0 || len(s.replicas) == 1 {
				return false
			}
			move.Drop = bad[0]
		}
	}
	return move != catalog.Move{} && p.take(s, Step{Move: move})
}

// swap moves one replica of an instance, if accept likes the best home for it.
// Zones is how many fewer replicas would share the zone of the one that moves.
func (p *planner) swap(s *subject, accept func(from, to *Node, zones int) bool) bool {
	good, _ := p.holders(s)
	for _, from := range fullestFirst(good) {
		others := without(good, from)
		if to := p.home(s, others); to != nil && accept(from, to, inZone(from.Zone, others)-inZone(to.Zone, others)) {
			return p.take(s, Step{Move: catalog.Move{Add: to.ID, Drop: from.ID}})
		}
	}
	return false
}

func (p *planner) spread(s *subject) bool {
	return p.swap(s, func(_, _ *Node, zones int) bool { return zones > 0 })
}

// level takes only moves that narrow a gap by a clear margin. Each lowers the sum
// of weight times share, so the moves come to an end and none is undone.
func (p *planner) level(s *subject) bool {
	w := s.Reservation.Weight() * 3 / 4
	return p.swap(s, func(from, to *Node, zones int) bool { return zones >= 0 && from.share(-w) > to.share(w) })
}

func (p *planner) lead(s *subject) bool {
	good, bad := p.holders(s)
	if len(bad) > 0 || len(good) == 0 {
		return false
	}
	best := slices.MinFunc(good, func(a, b *Node) int { return cmp.Compare(a.Leads, b.Leads) })
	return good[0].Leads > best.Leads+1 && p.take(s, Step{Lead: best.ID})
}

// shareSize is about how many instances are balanced together.
const shareSize = 10_000

// Shares divides the nodes, and so the instances that they lead, into parts that are balanced one
// after another. A small catalog is one share. There is always at least one.
func Shares(nodes []Node) [][]ident.ID {
	shares, size := [][]ident.ID{nil}, 0
	for _, n := range nodes {
		if size > 0 && size+n.Leads > shareSize {
			shares, size = append(shares, nil), 0
		}
		shares[len(shares)-1], size = append(shares[len(shares)-1], n.ID), size+n.Leads
	}
	return shares
}

// Subjects selects the instances that Plan must see: those that it might repair, and those
// led by the share of nodes that is being balanced, if any. In a healthy cluster there are none.
func Subjects(nodes []Node, share []ident.ID) catalog.Selection {
	active := map[ident.ID]bool{}
	for _, n := range nodes {
		if n.Active() {
			active[n.ID] = true
		}
	}
	return catalog.Selection{
		Moving: true,
		OnNode: func(id ident.ID) bool { return !active[id] },
		LedBy:  func(id ident.ID) bool { return slices.Contains(share, id) },
		Size:   func(have, want int) bool { return have > want || have < len(active) },
	}
}

// MovesAtOnce bounds the rate of repair and rebalancing, for the whole cluster. In a large one
// that is about one new replica at a time for each node that can take any.
func MovesAtOnce(nodes []Node) int {
	able := 0
	for _, n := range nodes {
		if n.Active() && n.Alive {
			able++
		}
	}
	return max(4, able)
}
