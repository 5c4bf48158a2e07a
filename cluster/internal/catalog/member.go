package catalog

import (
	"cmp"
	"maps"
	"slices"

	"github.com/otnode/otnode/internal/ident"
)

// Member is a node that has been admitted to the cluster.
type Member struct {
	ID ident.ID `json:"id"`
	// Memory is the node's budget for instances, in bytes.
	Memory int64  `json:"memory"`
	Zone   string `json:"zone,omitempty"`
	// Lost is set while the node has been silent for long enough to be replaced.
	Lost   bool   `json:"lost,omitempty"`
	Intent Intent `json:"intent,omitempty"`
}

// Active reports whether the member should hold replicas.
func (m Member) Active() bool { return !m.Lost && m.Intent == Stay }

// Intent is what an operator has asked of a member.
type Intent string

// The intents. Both Drain and Leave empty the node; Leave then removes it.
const (
	Stay  Intent = ""
	Drain Intent = "drain"
	Leave Intent = "leave"
)

// Load is what the catalog has placed on a node.
type Load struct {
	Replicas int
	// Leads counts the instances whose first replica it holds.
	Leads int
	// Weight is the sum of its instances' weights.
	Weight int64
}

// Add counts one replica more, or with a sign of -1 one fewer.
func (l *Load) Add(reservation Reservation, first bool, sign int) {
	l.Replicas += sign
	l.Weight += int64(sign) * reservation.Weight()
	if first {
		l.Leads += sign
	}
}

// Rebalance is a request to even out the load. The zero value is none.
type Rebalance struct {
	// Index is that of the command that asked for it.
	Index uint64 `json:"index"`
	// Urgent is set if an operator did. Otherwise a node has arrived, and more
	// may follow.
	Urgent bool `json:"urgent,omitempty"`
}

func (s *state) isMember(id ident.ID) bool { return s.Members[id.Name()].ID == id }

// budget is a node's memory, and negative for one that is not a member.
func (s *state) budget(id ident.ID) int64 {
	if !s.isMember(id) {
		return -1
	}
	return s.Members[id.Name()].Memory
}

func (s *state) admit(m Member) {
	if slices.Contains(s.Removed, m.ID) {
		return
	}
	if !s.isMember(m.ID) {
		s.Members[m.ID.Name()] = Member{ID: m.ID}
	}
	s.change(m.ID, func(known *Member) { known.Memory, known.Zone = m.Memory, m.Zone })
}

// change alters a member. One that can now take a different share of the
// replicas makes a rebalance due.
func (s *state) change(id ident.ID, alter func(*Member)) {
	if !s.isMember(id) {
		return
	}
	before := s.Members[id.Name()]
	after := before
	alter(&after)
	if s.Members[id.Name()] = after; after != before && after.Active() && len(s.Instances) > 0 {
		s.Rebalance.Index = s.Index
	}
}

func (s *state) release(id ident.ID) {
	for in := range s.index.moving {
		if in.Move.Add == id {
			return
		}
	}
	if s.loads[id].Replicas == 0 && s.isMember(id) && s.Members[id.Name()].Intent == Leave {
		s.expel(id)
	}
}

func (s *state) expel(id ident.ID) {
	if s.isMember(id) {
		delete(s.Members, id.Name())
	}
	if !slices.Contains(s.Removed, id) {
		s.Removed = append(s.Removed, id)
	}
}

// Members returns the members in order of ID.
func (c *Catalog) Members() []Member {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return slices.SortedFunc(maps.Values(c.state.Members), func(a, b Member) int { return cmp.Compare(a.ID, b.ID) })
}

// Member returns the member that has a name, or the zero Member.
func (c *Catalog) Member(name string) Member {
	return read(c, func(s *state) Member { return s.Members[name] })
}

// IsMember reports whether a node has been admitted, and neither replaced nor
// removed since.
func (c *Catalog) IsMember(id ident.ID) bool { return c.Member(id.Name()).ID == id }

// Load returns what is placed on a node.
func (c *Catalog) Load(id ident.ID) Load {
	return read(c, func(s *state) Load { return s.loads[id] })
}

// Rebalance returns the request that has not been met yet.
func (c *Catalog) Rebalance() Rebalance {
	return read(c, func(s *state) Rebalance { return s.Rebalance })
}

// MemberIDs returns the members' IDs, in order.
func (c *Catalog) MemberIDs() (ids []ident.ID) {
	for _, m := range c.Members() {
		ids = append(ids, m.ID)
	}
	return ids
}

// IsAdmitted reports whether the catalog has a node as it describes itself.
func (c *Catalog) IsAdmitted(m Member) bool {
	known := c.Member(m.ID.Name())
	return known.ID == m.ID && known.Memory == m.Memory && known.Zone == m.Zone
}

// IsRemoved reports whether a node has been taken out of the cluster for good.
func (c *Catalog) IsRemoved(id ident.ID) bool {
	return read(c, func(s *state) bool { return slices.Contains(s.Removed, id) })
}

// WasRemoved reports whether any node with that name has been removed.
func (c *Catalog) WasRemoved(name string) bool {
	named := func(id ident.ID) bool { return id.Name() == name }
	return read(c, func(s *state) bool { return slices.ContainsFunc(s.Removed, named) })
}

// Quorum is the least majority of that many voters.
func Quorum(voters int) int { return voters/2 + 1 }
