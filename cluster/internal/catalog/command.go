package catalog

import (
	"encoding/json"
	"errors"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/release"
	"github.com/otnode/otnode/internal/idempotency"
	"github.com/otnode/otnode/internal/ident"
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
	Release ident.ID   `json:"release,omitempty"`
	Remove  []ident.ID `json:"remove,omitempty"`
	// Rebalance asks for an urgent one, and Balanced ends the one with that index.
	Rebalance bool   `json:"rebalance,omitempty"`
	Balanced  uint64 `json:"balanced,omitempty"`
	// Begin and Place enclose a move.
	Begin *Begin `json:"begin,omitempty"`
	Place *Place `json:"place,omitempty"`
	// Tenants adds those of a backup that do not exist.
	Tenants map[string]Tenant `json:"tenants,omitempty"`
	// Tokens adds those of one tenant of a backup. It needs format 3.
	Tokens      []Token      `json:"tokens,omitempty"`
	PutTenant   *PutTenant   `json:"put_tenant,omitempty"`
	DropTenant  *DropTenant  `json:"drop_tenant,omitempty"`
	Issue       *Issue       `json:"issue,omitempty"`
	Revoke      *Revoke      `json:"revoke,omitempty"`
	RequireAuth *RequireAuth `json:"guard,omitempty"`
	// Form declares that the first members are in place, and opens the cluster.
	Form bool `json:"form,omitempty"`
	// Upgrade raises the cluster's format.
	Upgrade *Upgrade `json:"upgrade,omitempty"`
	// Aligned clears Unaligned in the instance with that ID.
	Aligned string `json:"aligned,omitempty"`
	// Reserve takes a name and nodes for an instance that nobody can see yet.
	Reserve *Reserve `json:"reserve,omitempty"`
	// Activate makes a reserved instance visible.
	Activate *Activate `json:"activate,omitempty"`
	// Abort gives up a create, unless its owner has changed.
	Abort *Ref `json:"abort,omitempty"`
	// Grow enlarges an instance's reservation, and Trim cuts it down to what is used.
	Grow *Grow `json:"grow,omitempty"`
	Trim *Trim `json:"trim,omitempty"`
	// BeginDelete marks an instance as being deleted, which has its nodes remove their replicas.
	BeginDelete *BeginDelete `json:"condemn,omitempty"`
	// Forget ends a delete, once the instance's group can commit nothing more.
	Forget *Ref `json:"forget,omitempty"`
}

// Reply is what applying a Command returns.
type Reply struct {
	// Index is that of the command's log entry.
	Index   uint64
	Refusal *engine.Error
	// Result is that of a create that is complete.
	Result *engine.Result
	// Instance is the one that has the name, after a Reserve or BeginDelete that
	// leaves work to do on it, or the one that a Begin or Place has changed.
	Instance *Instance
	// Token is the one that an Issue has made.
	Token *Token
	// Reclaimable marks a refusal that trimming the tenant's other reservations might avoid.
	Reclaimable bool `codec:"Cramped"`
}

// Encode returns the log entry: the format, then JSON.
func (c Command) Encode() ([]byte, error) {
	if err := c.check(); err != nil {
		return nil, err
	}
	format := byte(release.Format1)
	if c.Upgrade != nil || c.Aligned != "" {
		format = release.Format2
	}
	if c.Tokens != nil || c.Reserve != nil && c.Reserve.Exempt {
		format = release.Format3
	}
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
		return s.restoreTenants(c.Tenants)
	case len(c.Tokens) > 0:
		return Reply{Refusal: s.restoreTokens(c.Tokens)}
	case c.PutTenant != nil:
		return s.once(c.PutTenant.Ticket, func() (uint64, *engine.Error) { return s.putTenant(*c.PutTenant) })
	case c.DropTenant != nil:
		return s.once(c.DropTenant.Ticket, func() (uint64, *engine.Error) { return 0, s.dropTenant(c.DropTenant.Name) })
	case c.Issue != nil:
		return s.issue(*c.Issue)
	case c.Revoke != nil:
		return s.once(c.Revoke.Ticket, func() (uint64, *engine.Error) { return 0, s.revoke(*c.Revoke) })
	case c.RequireAuth != nil:
		s.requireAuth(*c.RequireAuth)
	case c.Form:
		s.Formed = true
	case c.Upgrade != nil:
		s.upgrade(*c.Upgrade)
	case c.Aligned != "":
		if in := s.Instances[c.Aligned]; in != nil {
			in.Unaligned = false
		}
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
	case c.Trim != nil:
		if in := s.Instances[c.Trim.ID]; in != nil && in.Reservation == c.Trim.From {
			s.resize(in, c.Trim.To)
		}
	case c.BeginDelete != nil:
		return s.beginDelete(*c.BeginDelete)
	case c.Forget != nil:
		if in := s.Instances[c.Forget.ID]; in != nil && in.Phase == Deleting {
			s.remove(in)
		}
	}
	return Reply{}
}

var errIncomplete = errors.New("a part of it is missing or out of place")

// check refuses a command that no node makes, and on which apply would panic.
func (c *Command) check() error {
	switch {
	case c.Reserve != nil && (len(c.Reserve.Reservations) == 0 || c.Reserve.Replicas < 1),
		c.Upgrade != nil && c.Upgrade.Format > release.Latest,
		c.Grow != nil && len(c.Grow.Reservations) == 0,
		c.Issue != nil && len(c.Issue.Token.Hashes) == 0:
		return errIncomplete
	}
	return nil
}

// ticket returns the command's idempotency ticket, or nil if its kind has none.
func (c Command) ticket() *idempotency.Ticket {
	switch {
	case c.PutTenant != nil:
		return &c.PutTenant.Ticket
	case c.DropTenant != nil:
		return &c.DropTenant.Ticket
	case c.Issue != nil:
		return &c.Issue.Ticket
	case c.Revoke != nil:
		return &c.Revoke.Ticket
	case c.Reserve != nil:
		return &c.Reserve.Ticket
	case c.BeginDelete != nil:
		return &c.BeginDelete.Ticket
	}
	return nil
}

// Stamp returns an entry with its time corrected by the catalog's own clock: see
// idempotency.Clock. The leader calls it before it proposes the entry.
func (c *Catalog) Stamp(entry []byte) []byte {
	var command Command
	if decode(entry, &command) != nil || command.ticket() == nil || !c.clock.Correct(command.ticket()) {
		return entry
	}
	if stamped, err := command.Encode(); err == nil {
		return stamped
	}
	return entry
}
