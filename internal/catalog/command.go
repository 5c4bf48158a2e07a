package catalog

import (
	"encoding/json"
	"fmt"
	"slices"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/peer"
	"github.com/otnode/otnode/internal/receipt"
	"github.com/otnode/otnode/internal/wire"
)

// Command is one log entry. Exactly one field is set. Each is safe to repeat.
type Command struct {
	// Admit adds or updates a member, in place of any other with its name.
	Admit *Member `json:"admit,omitempty"`
	// Mark sets a member's Lost, and Intend its Intent.
	Mark   *Member `json:"mark,omitempty"`
	Intend *Member `json:"intend,omitempty"`
	// Remove takes nodes out of the cluster for good. Release does so to one that
	// is leaving, unless something is placed on it.
	Release peer.ID   `json:"release,omitempty"`
	Remove  []peer.ID `json:"remove,omitempty"`
	// Rebalance asks for an urgent one, and Balanced ends the one with that index.
	Rebalance bool   `json:"rebalance,omitempty"`
	Balanced  uint64 `json:"balanced,omitempty"`
	// Begin and Place enclose a move.
	Begin *Begin `json:"begin,omitempty"`
	Place *Place `json:"place,omitempty"`
	// Tenants adds those that do not exist.
	Tenants map[string]Tenant `json:"tenants,omitempty"`
	// Form declares that the first members are in place, and opens the cluster.
	Form bool `json:"form,omitempty"`
	// Reserve takes a name and nodes for an instance that nobody can see yet.
	Reserve *Reserve `json:"reserve,omitempty"`
	// Activate makes a reserved instance visible.
	Activate *Activate `json:"activate,omitempty"`
	// Abort gives up a reservation, unless its owner has changed.
	Abort *Ref `json:"abort,omitempty"`
	// Grow gives an instance more room.
	Grow *Grow `json:"grow,omitempty"`
	// Condemn begins a delete.
	Condemn *Condemn `json:"condemn,omitempty"`
	// Forget ends a delete, once the instance's group can commit nothing more.
	Forget *Ref `json:"forget,omitempty"`
}

// Ref names an instance.
type Ref struct {
	ID    string  `json:"id"`
	Owner peer.ID `json:"owner,omitempty"`
}

// Reserve is the first step of a create.
type Reserve struct {
	Ticket receipt.Ticket `json:"ticket"`
	Tenant string         `json:"tenant"`
	Name   string         `json:"name"`
	Owner  peer.ID        `json:"owner"`
	// Rooms are tried in order until one fits.
	Rooms []Room `json:"rooms"`
	// Replicas go to the first of the Candidates that have the memory.
	// Copies is how many there should be once the cluster is large enough.
	Replicas   int       `json:"replicas"`
	Copies     int       `json:"copies"`
	Candidates []peer.ID `json:"candidates"`
}

// Activate is the last step of a create.
type Activate struct {
	ID     string        `json:"id"`
	Result engine.Result `json:"result"`
}

// Grow replaces an instance's room, unless that is no longer From.
type Grow struct {
	ID    string `json:"id"`
	From  Room   `json:"from"`
	Rooms []Room `json:"rooms"`
}

// Condemn is the first step of a delete.
type Condemn struct {
	Ticket receipt.Ticket `json:"ticket"`
	Tenant string         `json:"tenant"`
	Name   string         `json:"name"`
}

// Reply is what applying a Command returns.
type Reply struct {
	// Index is that of the command's log entry.
	Index   uint64
	Refusal *engine.Error
	// Result is that of a create that is complete.
	Result *engine.Result
	// Instance is the one that has the name, after a Reserve or Condemn that
	// leaves work to do on it, or the one that a Begin or Place has changed.
	Instance *Instance
}

// Encode returns the log entry: the format, then JSON.
func (c Command) Encode() ([]byte, error) {
	data, err := json.Marshal(c)
	return append([]byte{format}, data...), err
}

func (s *state) apply(c Command) Reply {
	switch {
	case c.Admit != nil:
		s.admit(*c.Admit)
	case c.Mark != nil:
		s.change(c.Mark.ID, func(m *Member) { m.Lost = c.Mark.Lost })
	case c.Intend != nil:
		s.change(c.Intend.ID, func(m *Member) { m.Intent = c.Intend.Intent })
	case c.Remove != nil:
		for _, id := range c.Remove {
			s.expel(id)
		}
	case c.Release != "":
		s.release(c.Release)
	case c.Rebalance:
		s.Rebalance = Rebalance{Index: s.Index, Urgent: true}
	case c.Balanced != 0 && c.Balanced == s.Rebalance.Index:
		s.Rebalance = Rebalance{}
	case c.Begin != nil:
		return s.begin(*c.Begin)
	case c.Place != nil:
		return s.place(*c.Place)
	case c.Tenants != nil:
		for name, t := range c.Tenants {
			if s.Tenants[name] == nil {
				s.Tenants[name] = &t
			}
		}
	case c.Form:
		s.Formed = true
	case c.Reserve != nil:
		return s.reserve(*c.Reserve)
	case c.Activate != nil:
		return s.activate(*c.Activate)
	case c.Abort != nil:
		if in := s.Instances[c.Abort.ID]; in != nil && in.Phase == Creating && in.Owner == c.Abort.Owner {
			s.remove(in)
		}
	case c.Grow != nil:
		return s.grow(*c.Grow)
	case c.Condemn != nil:
		return s.condemn(*c.Condemn)
	case c.Forget != nil:
		if in := s.Instances[c.Forget.ID]; in != nil && in.Phase == Deleting {
			s.remove(in)
		}
	}
	return Reply{}
}

func (s *state) reserve(r Reserve) Reply {
	if first, ok := s.receipts.Find(r.Ticket); ok {
		return Reply{Result: &first.Result, Refusal: first.Refusal}
	}
	if _, ok := s.Tenants[r.Tenant]; !ok {
		return Reply{Refusal: NoTenant(r.Tenant)}
	}
	if in := s.lookup(r.Tenant, r.Name); in != nil {
		switch {
		case in.Phase == Ready:
			return s.refuse(r.Ticket, wire.Errorf(wire.AlreadyExists, "instance %q exists; delete it first, or choose another name", r.Name))
		case in.Phase == Creating && in.Ticket.Key == r.Ticket.Key:
			if in.Ticket.Request != r.Ticket.Request {
				return Reply{Refusal: receipt.KeyReused()}
			}
			in.Owner = r.Owner
		}
		return Reply{Instance: new(*in)}
	}
	for _, room := range r.Rooms {
		nodes := slices.DeleteFunc(slices.Clone(r.Candidates), func(id peer.ID) bool { return s.budget(id) < room.Memory })
		if len(nodes) >= r.Replicas {
			in := &Instance{
				ID: fmt.Sprintf("%016x", s.Index), Tenant: r.Tenant, Name: r.Name, Phase: Creating,
				Copies: r.Copies, Replicas: nodes[:r.Replicas], Room: room, Ticket: r.Ticket, Owner: r.Owner,
			}
			s.add(in)
			return Reply{Instance: new(*in)}
		}
	}
	return Reply{Refusal: s.noMemory(r.Rooms[len(r.Rooms)-1].Memory, r.Candidates, r.Replicas)}
}

func (s *state) activate(a Activate) Reply {
	in := s.Instances[a.ID]
	if in == nil {
		// Only the receipt can tell a create that was given up from one that was
		// completed and then deleted, so the caller must Reserve again.
		return Reply{}
	}
	if in.Phase == Creating {
		s.receipts.Add(in.Ticket, receipt.Outcome{Result: a.Result})
		in.Phase, in.Owner = Ready, ""
	}
	return Reply{Result: &a.Result}
}

func (s *state) grow(g Grow) Reply {
	in := s.Instances[g.ID]
	if in == nil || in.Room != g.From {
		return Reply{}
	}
	nodes := slices.DeleteFunc(in.Holders(), func(id peer.ID) bool { return !s.isMember(id) })
	for _, room := range g.Rooms {
		if !slices.ContainsFunc(nodes, func(id peer.ID) bool { return s.budget(id) < room.Memory }) {
			s.charge(in, -1)
			in.Room = room
			s.charge(in, +1)
			return Reply{}
		}
	}
	return Reply{Refusal: s.noMemory(g.Rooms[len(g.Rooms)-1].Memory, nodes, len(nodes))}
}

func (s *state) condemn(c Condemn) Reply {
	var reply Reply
	in := s.lookup(c.Tenant, c.Name)
	if first, ok := s.receipts.Find(c.Ticket); ok {
		reply.Refusal = first.Refusal
	} else if _, ok := s.Tenants[c.Tenant]; !ok {
		reply.Refusal = NoTenant(c.Tenant)
	} else if in == nil || in.Phase != Ready {
		reply = s.refuse(c.Ticket, NoInstance(c.Name))
	} else {
		in.Phase = Deleting
		s.receipts.Add(c.Ticket, receipt.Outcome{})
	}
	if in != nil && in.Phase == Deleting {
		reply.Instance = new(*in)
	}
	return reply
}

func (s *state) refuse(t receipt.Ticket, refusal *engine.Error) Reply {
	s.receipts.Add(t, receipt.Outcome{Refusal: refusal})
	return Reply{Refusal: refusal}
}

// noMemory refuses an instance that needs its memory on count of the nodes. Others
// can sleep to make room, so it is held against their whole budgets.
func (s *state) noMemory(need int64, nodes []peer.ID, count int) *engine.Error {
	var offer int64
	if len(nodes) >= count {
		budgets := make([]int64, len(nodes))
		for i, id := range nodes {
			budgets[i] = s.budget(id)
		}
		slices.Sort(budgets)
		offer = max(budgets[len(budgets)-count], 0)
	}
	return wire.Errorf(engine.LimitExceeded,
		"the instance needs an estimated %d bytes (%.1f MiB) of memory on each of %d node(s), and their budgets allow %d bytes (%.1f MiB); "+
			"use fewer points, or raise --memory-budget",
		need, float64(need)/(1<<20), count, offer, float64(offer)/(1<<20))
}

// NoTenant is the refusal of a tenant that does not exist.
func NoTenant(name string) *engine.Error {
	return wire.Errorf(wire.NotFound, "there is no tenant %q; the tenant %q always exists", name, wire.DefaultTenant)
}

// NoInstance is the refusal of an instance that does not exist.
func NoInstance(name string) *engine.Error {
	return wire.Errorf(wire.NotFound, "there is no instance %q", name)
}
