package catalog

import (
	"cmp"
	"fmt"
	"io"
	"slices"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/idempotency"
	"github.com/otnode/otnode/internal/ident"
	"github.com/otnode/otnode/internal/inject"
)

// Ref names an instance.
type Ref struct {
	ID    string   `json:"id"`
	Owner ident.ID `json:"owner,omitempty"`
}

// Reserve is the first step of a create.
type Reserve struct {
	Ticket idempotency.Ticket `json:"ticket"`
	Tenant string             `json:"tenant"`
	Name   string             `json:"name"`
	Owner  ident.ID           `json:"owner"`
	// Reservations are tried in order until one fits.
	Reservations []Reservation `json:"rooms"`
	// Replicas go to the first of the Candidates that have the memory.
	// Copies is how many there should be once the cluster is large enough.
	Replicas   int        `json:"replicas"`
	Copies     int        `json:"copies"`
	Candidates []ident.ID `json:"candidates"`
	// Exempt passes over the tenant's quota, for a restore. It needs format 3.
	Exempt bool `json:"exempt,omitempty"`
}

// Activate is the last step of a create.
type Activate struct {
	ID     string        `json:"id"`
	Result engine.Result `json:"result"`
}

// Grow replaces an instance's reservation, unless that is no longer From.
type Grow struct {
	ID           string        `json:"id"`
	From         Reservation   `json:"from"`
	Reservations []Reservation `json:"rooms"`
}

// Trim replaces an instance's reservation, unless that is no longer From. The instance's log
// must have a fence for From, at which it had the shape of To.
type Trim struct {
	ID   string      `json:"id"`
	From Reservation `json:"from"`
	To   Reservation `json:"to"`
}

// BeginDelete is the first step of a delete.
type BeginDelete struct {
	Ticket idempotency.Ticket `json:"ticket"`
	Tenant string             `json:"tenant"`
	Name   string             `json:"name"`
}

func (s *state) reserve(r Reserve) Reply {
	if first, ok := s.outcomes.Find(r.Ticket); ok {
		return Reply{Result: &first.Result, Refusal: first.Refusal}
	}
	t := s.Tenants[r.Tenant]
	if t == nil {
		return Reply{Refusal: NoTenant(r.Tenant)}
	}
	if in := s.lookup(r.Tenant, r.Name); in != nil {
		switch {
		case in.Phase == Ready:
			return s.refuse(r.Ticket, wire.Errorf(wire.AlreadyExists, "instance %q exists; delete it first, or choose another name", r.Name))
		case in.Phase == Creating && in.Ticket.Key == r.Ticket.Key:
			if in.Ticket.Request != r.Ticket.Request {
				return Reply{Refusal: idempotency.KeyReused()}
			}
			in.Owner = r.Owner
		}
		return Reply{Instance: new(*in)}
	}
	least := Tally(t.reserved, r.Reservations[len(r.Reservations)-1], +1)
	if refusal := t.CheckCount(least); refusal != nil && !r.Exempt {
		return Reply{Refusal: refusal}
	}
	if refusal := t.CheckSize(least); refusal != nil && !r.Exempt {
		return Reply{Refusal: refusal, Reclaimable: true}
	}
	if t.Quota.Points != nil || t.Quota.Memory != nil {
		// Reserve nothing spare: it could not be reclaimed until the first solve has ended.
		r.Reservations = r.Reservations[len(r.Reservations)-1:]
	}
	for _, reservation := range r.Reservations {
		nodes := slices.DeleteFunc(slices.Clone(r.Candidates), func(id ident.ID) bool { return s.budget(id) < reservation.Memory })
		if len(nodes) >= r.Replicas {
			in := &Instance{
				ID: fmt.Sprintf("%016x", s.Index), Tenant: r.Tenant, Name: r.Name, Phase: Creating,
				Copies: r.Copies, Replicas: nodes[:r.Replicas], Reservation: reservation, Ticket: r.Ticket, Owner: r.Owner,
			}
			s.add(in)
			return Reply{Instance: new(*in)}
		}
	}
	return Reply{Refusal: s.noMemory(r.Reservations[len(r.Reservations)-1].Memory, r.Candidates, r.Replicas)}
}

func (s *state) activate(a Activate) Reply {
	in := s.Instances[a.ID]
	if in == nil {
		// Only the idempotency record can tell a create that was given up from one that was
		// completed and then deleted, so the caller must Reserve again.
		return Reply{}
	}
	if in.Phase == Creating {
		s.outcomes.Add(in.Ticket, idempotency.Outcome{Result: a.Result})
		s.alter(in, func() { in.Phase, in.Owner = Ready, "" })
	}
	return Reply{Result: &a.Result}
}

func (s *state) grow(g Grow) Reply {
	in := s.Instances[g.ID]
	if in == nil || in.Phase == Deleting || in.Reservation != g.From {
		return Reply{}
	}
	t := s.Tenants[in.Tenant]
	if refusal := t.CheckGrowth(in.Reservation, g.Reservations[len(g.Reservations)-1]); refusal != nil {
		return Reply{Refusal: refusal, Reclaimable: true}
	}
	nodes := slices.DeleteFunc(in.Holders(), func(id ident.ID) bool { return !s.isMember(id) })
	for _, reservation := range g.Reservations {
		if t.CheckGrowth(in.Reservation, reservation) == nil && !slices.ContainsFunc(nodes, func(id ident.ID) bool { return s.budget(id) < reservation.Memory }) {
			s.resize(in, reservation)
			return Reply{}
		}
	}
	return Reply{Refusal: s.noMemory(g.Reservations[len(g.Reservations)-1].Memory, nodes, len(nodes))}
}

func (s *state) resize(in *Instance, reservation Reservation) {
	reservation.Epoch = in.Reservation.Epoch + 1
	s.alter(in, func() { in.Reservation = reservation })
}

func (s *state) beginDelete(c BeginDelete) Reply {
	var reply Reply
	in := s.lookup(c.Tenant, c.Name)
	if first, ok := s.outcomes.Find(c.Ticket); ok {
		reply.Refusal = first.Refusal
	} else if _, ok := s.Tenants[c.Tenant]; !ok {
		reply.Refusal = NoTenant(c.Tenant)
	} else if in == nil || in.Phase != Ready {
		reply = s.refuse(c.Ticket, NoInstance(c.Tenant, c.Name))
	} else {
		s.alter(in, func() { in.Phase = Deleting })
		s.outcomes.Add(c.Ticket, idempotency.Outcome{})
	}
	if in != nil && in.Phase == Deleting {
		reply.Instance = new(*in)
	}
	return reply
}

func (s *state) refuse(t idempotency.Ticket, refusal *engine.Error) Reply {
	s.outcomes.Add(t, idempotency.Outcome{Refusal: refusal})
	return Reply{Refusal: refusal}
}

// noMemory refuses an instance that needs its memory on count of the nodes. Others
// can sleep to make room, so it is held against their whole budgets.
func (s *state) noMemory(need int64, nodes []ident.ID, count int) *engine.Error {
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
func NoInstance(tenant, name string) *engine.Error {
	return wire.Errorf(wire.NotFound, "there is no instance %q in the tenant %q", name, tenant)
}

// Name is an instance's full name.
type Name struct{ Tenant, Instance string }

// Ticket identifies a create or, with no entry, a delete. A key's scope is one name, so
// that no tenant's key can meet another's.
func (n Name) Ticket(key string, copies int, entry []byte) idempotency.Ticket {
	return idempotency.Ticket{
		Key:     idempotency.Sum([]byte(n.Tenant), []byte(n.Instance), []byte(idempotency.OrRandom(key))),
		Request: idempotency.Sum([]byte{byte(copies)}, entry),
		Time:    inject.Now().Unix(),
	}
}

// TicketFrom is Ticket for an entry of that size that is not in memory.
func (n Name) TicketFrom(key string, copies int, size int64, entry io.Reader) (t idempotency.Ticket, err error) {
	t = n.Ticket(key, copies, nil)
	t.Request, err = idempotency.SumFrom([]byte{byte(copies)}, size, entry)
	return t, err
}

// SortByName orders instances by tenant and then by name.
func SortByName(instances []Instance) {
	slices.SortFunc(instances, func(a, b Instance) int { return cmp.Or(cmp.Compare(a.Tenant, b.Tenant), cmp.Compare(a.Name, b.Name)) })
}

// IsGone reports whether the instance with that ID is deleted, or being deleted.
func (c *Catalog) IsGone(id string) bool {
	in := c.Instance(id)
	return in == nil || in.Phase == Deleting
}

// TenantOf returns an instance's tenant, or "" if this copy does not know the ID yet.
func (c *Catalog) TenantOf(id string) string {
	if in := c.Instance(id); in != nil {
		return in.Tenant
	}
	return ""
}
