package catalog

import (
	"maps"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/idempotency"
)

// maxTenants bounds the tenants of a cluster. Replicas must agree on it, so it
// belongs to the log's format.
const maxTenants = 10_000

// Tenant is a namespace of instances. Copies share the bounds of Quota, so those
// are replaced and never changed.
type Tenant struct {
	Version uint64     `json:"version"`
	Quota   wire.Quota `json:"quota"`
	// HasRevoked is set, from format 3, once one of its tokens has been revoked.
	HasRevoked bool `json:"has_revoked,omitempty"`

	// names are those of its instances, sorted.
	names []string
	ids   map[string]string // by name
	// reserved sums the reservations of its instances, but for those being deleted.
	reserved wire.Usage
}

// PutTenant creates a tenant or replaces its settings.
type PutTenant struct {
	Ticket   idempotency.Ticket  `json:"ticket"`
	Name     string              `json:"name"`
	Settings wire.TenantSettings `json:"settings"`
}

// DropTenant deletes a tenant that has no instances, and its tokens.
type DropTenant struct {
	Ticket idempotency.Ticket `json:"ticket"`
	Name   string             `json:"name"`
}

// once applies a change unless its ticket has an outcome already. The version that
// the change returns is the reply's Result.Version.
func (s *state) once(ticket idempotency.Ticket, change func() (uint64, *engine.Error)) Reply {
	outcome, ok := s.outcomes.Find(ticket)
	if !ok {
		outcome.Result.Version, outcome.Refusal = change()
		s.outcomes.Add(ticket, outcome)
	}
	return Reply{Result: &outcome.Result, Refusal: outcome.Refusal}
}

func (s *state) putTenant(p PutTenant) (uint64, *engine.Error) {
	t, want := s.Tenants[p.Name], p.Settings.IfVersion
	switch {
	case t == nil && want != nil && *want != 0:
		return 0, NoTenant(p.Name)
	case t == nil && len(s.Tenants) >= maxTenants:
		return 0, tooManyTenants()
	case t == nil:
		t = &Tenant{}
		s.Tenants[p.Name] = t
	case want != nil && *want == 0:
		return 0, wire.Errorf(wire.AlreadyExists, "tenant %q exists; update it, or choose another name", p.Name)
	case want != nil && *want != t.Version:
		return 0, wire.Errorf(engine.VersionConflict, "if_version is %d and tenant %q is at version %d; read it again", *want, p.Name, t.Version)
	}
	t.Quota = p.Settings.Quota
	t.Version++
	return t.Version, nil
}

func tooManyTenants() *engine.Error {
	return wire.Errorf(engine.LimitExceeded, "a cluster holds at most %d tenants; delete some first", maxTenants)
}

func (s *state) dropTenant(name string) *engine.Error {
	switch t := s.Tenants[name]; {
	case t == nil:
		return NoTenant(name)
	case name == wire.DefaultTenant:
		return wire.Errorf(wire.Refused, "the tenant %q always exists; revoke its tokens, or give it a quota of 0 instances", name)
	case len(t.names) > 0:
		return wire.Errorf(wire.Refused, "tenant %q has %d instance(s); delete them first", name, len(t.names))
	}
	delete(s.Tenants, name)
	maps.DeleteFunc(s.Tokens, func(_ string, t Token) bool { return t.Tenant == name })
	return nil
}

// TakesQuota reports whether a restore gives the tenant the quota in the backup. It
// does so to one that does not exist, which is the zero Tenant, and to a default
// tenant that has never been set.
func (t Tenant) TakesQuota(name string) bool {
	return t.Version == 0 || name == wire.DefaultTenant && t.Version == 1
}

func (s *state) restoreTenants(tenants map[string]Tenant) Reply {
	count := len(s.Tenants)
	for name := range tenants {
		if s.Tenants[name] == nil {
			count++
		}
	}
	if count > maxTenants {
		return Reply{Refusal: tooManyTenants()}
	}
	for name, saved := range tenants {
		if t := s.Tenants[name]; t == nil || t.TakesQuota(name) && saved.Quota != (wire.Quota{}) {
			_, _ = s.putTenant(PutTenant{Name: name, Settings: wire.TenantSettings{Quota: saved.Quota}}) // nothing is left to refuse it
		}
	}
	return Reply{}
}

func (t *Tenant) record() Tenant {
	return Tenant{Version: t.Version, Quota: t.Quota, reserved: t.reserved}
}

// Tenant returns a tenant's record, or the zero Tenant.
func (c *Catalog) Tenant(name string) Tenant {
	c.mu.RLock()
	defer c.mu.RUnlock()
	if t := c.state.Tenants[name]; t != nil {
		return t.record()
	}
	return Tenant{}
}

// Tenants returns every tenant's record.
func (c *Catalog) Tenants() map[string]Tenant {
	c.mu.RLock()
	defer c.mu.RUnlock()
	tenants := map[string]Tenant{}
	for name, t := range c.state.Tenants {
		tenants[name] = t.record()
	}
	return tenants
}

// Holdings returns a tenant's record with the instances that count against its
// quota, as of one moment.
func (c *Catalog) Holdings(name string) (Tenant, []Instance) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	t := c.state.Tenants[name]
	if t == nil {
		return Tenant{}, nil
	}
	var instances []Instance
	for _, name := range t.names {
		if in := c.state.Instances[t.ids[name]]; in.Phase != Deleting {
			instances = append(instances, *in)
		}
	}
	return t.record(), instances
}

// Tally returns the usage with one instance in that reservation more, or with a sign of -1
// one fewer.
func Tally(u wire.Usage, reservation Reservation, sign int) wire.Usage {
	u.Instances += int64(sign)
	u.Points += int64(sign * reservation.Points)
	u.Memory += int64(sign) * reservation.Memory
	return u
}

// Reserved is the most that the tenant's instances can hold without asking the catalog.
func (t Tenant) Reserved() wire.Usage { return t.reserved }

// CheckSize refuses a usage whose points or memory are over the quota.
func (t Tenant) CheckSize(u wire.Usage) *engine.Error {
	switch q := t.Quota; {
	case q.Points != nil && u.Points > *q.Points:
		return wire.Errorf(wire.QuotaExceeded,
			"the tenant would hold %d points and its quota is %d; delete points or instances, or ask for a larger quota", u.Points, *q.Points)
	case q.Memory != nil && u.Memory > *q.Memory:
		return wire.Errorf(wire.QuotaExceeded,
			"the tenant would hold an estimated %d bytes of memory and its quota is %d; delete points or instances, or ask for a larger quota", u.Memory, *q.Memory)
	}
	return nil
}

// CheckCount refuses a usage whose instances are over the quota.
func (t Tenant) CheckCount(u wire.Usage) *engine.Error {
	if bound := t.Quota.Instances; bound != nil && u.Instances > *bound {
		return wire.Errorf(wire.QuotaExceeded,
			"the tenant would hold %d instances and its quota is %d; delete one, or ask for a larger quota", u.Instances, *bound)
	}
	return nil
}

// CheckGrowth refuses a change of one instance's reservation that leaves more reserved than
// the quota allows.
func (t Tenant) CheckGrowth(from, to Reservation) *engine.Error {
	return t.CheckSize(Tally(Tally(t.reserved, from, -1), to, +1))
}

// Exactly returns the least reservation that covers a shape.
func Exactly(shape engine.Shape) Reservation { return Reservation{}.Covering(shape) }

// Covering returns the least reservation that covers both r and a shape.
func (r Reservation) Covering(shape engine.Shape) Reservation {
	points := max(r.Points, shape.Sources+shape.Targets)
	shape.Sources, shape.Targets = max(shape.Sources, r.Shape.Sources), max(shape.Targets, r.Shape.Targets)
	shape.Dimensions, shape.Pairs = max(shape.Dimensions, r.Shape.Dimensions), max(shape.Pairs, r.Shape.Pairs)
	return Reservation{Shape: shape, Memory: shape.Memory(), Points: points}
}
