package catalog

import (
	"bytes"
	"cmp"
	"maps"
	"slices"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/release"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/idempotency"
	"github.com/otnode/otnode/internal/ident"
)

// These bounds belong to the log's format.
const (
	maxTenantTokens = 1_000
	maxTokens       = 100_000
	maxHashes       = 16
)

// Token is the catalog's record of a token. Copies share Hashes, so that is replaced
// and never changed.
type Token struct {
	ID     string    `json:"id"`
	Tenant string    `json:"tenant"`
	Role   wire.Role `json:"role"`
	// Created and Expires are in Unix seconds. An Expires of zero is never.
	Created int64 `json:"created"`
	Expires int64 `json:"expires,omitempty"`
	// Hashes are those of its secrets. A secret is not kept, so a retried request
	// cannot be told the first one. It adds its own, and does not replace the first,
	// because attempts may commit in any order.
	Hashes [][]byte `json:"hashes"`
	// Request is the hash of the request that made it.
	Request idempotency.Hash `json:"request"`
}

// Expired reports whether the token has run out at a time in Unix seconds.
func (t Token) Expired(now int64) bool { return t.Expires != 0 && now >= t.Expires }

// Issue adds a token with one hash. Its ID follows from the ticket's key.
type Issue struct {
	Ticket idempotency.Ticket `json:"ticket"`
	Token  Token              `json:"token"`
}

// Revoke deletes a token.
type Revoke struct {
	Ticket idempotency.Ticket `json:"ticket"`
	Tenant string             `json:"tenant"`
	ID     string             `json:"id"`
}

// RequireAuth records whether a node was started with authentication.
type RequireAuth struct {
	Node ident.ID `json:"node"`
	On   bool     `json:"on"`
}

func (s *state) issue(i Issue) Reply {
	t, exists := s.Tokens[i.Token.ID]
	if !exists {
		if first, ok := s.outcomes.Find(i.Ticket); ok {
			return Reply{Refusal: cmp.Or(first.Refusal, wire.Errorf(wire.Refused, "the token that this Idempotency-Key made is gone; use another key"))}
		}
		if refusal := s.freeTokenSlot(i.Token.Tenant, i.Ticket.Time); refusal != nil {
			return s.refuse(i.Ticket, refusal)
		}
		t = i.Token
		t.Request = i.Ticket.Request
		s.outcomes.Add(i.Ticket, idempotency.Outcome{})
	}
	switch hash := i.Token.Hashes[0]; {
	case t.Tenant != i.Token.Tenant || t.Request != i.Ticket.Request:
		return Reply{Refusal: idempotency.KeyReused()}
	case slices.ContainsFunc(t.Hashes, func(h []byte) bool { return bytes.Equal(h, hash) }):
	case len(t.Hashes) >= maxHashes:
		return Reply{Refusal: wire.Errorf(wire.Refused, "this Idempotency-Key has been sent %d times; revoke token %s, and use another key", maxHashes, t.ID)}
	default:
		t.Hashes = append(slices.Clip(t.Hashes), hash)
	}
	s.Tokens[t.ID] = t
	return Reply{Token: &t}
}

// freeTokenSlot drops the tokens that have expired, if their places are needed.
func (s *state) freeTokenSlot(tenant string, now int64) *engine.Error {
	if s.Tenants[tenant] == nil {
		return NoTenant(tenant)
	}
	full := func() bool { return len(s.Tokens) >= maxTokens || len(s.tokensOf(tenant)) >= maxTenantTokens }
	if full() {
		maps.DeleteFunc(s.Tokens, func(_ string, t Token) bool { return t.Expired(now) })
	}
	if full() {
		return tooManyTokens()
	}
	return nil
}

func tooManyTokens() *engine.Error {
	return wire.Errorf(engine.LimitExceeded, "a tenant holds at most %d tokens, and a cluster %d; revoke some first", maxTenantTokens, maxTokens)
}

func (s *state) tokensOf(tenant string) (tokens []Token) {
	for _, t := range s.Tokens {
		if t.Tenant == tenant {
			tokens = append(tokens, t)
		}
	}
	return tokens
}

func (s *state) revoke(r Revoke) *engine.Error {
	if s.Tenants[r.Tenant] == nil {
		return NoTenant(r.Tenant)
	}
	if s.Tokens[r.ID].Tenant != r.Tenant {
		return wire.Errorf(wire.NotFound, "tenant %q has no token %s", r.Tenant, r.ID)
	}
	delete(s.Tokens, r.ID)
	s.Tenants[r.Tenant].HasRevoked = s.format() >= release.Format3
	return nil
}

// restoreTokens adds the tokens of one tenant of a backup. A tenant that has revoked a token in this
// cluster gets none, since the backup may be from before that.
func (s *state) restoreTokens(tokens []Token) *engine.Error {
	tenant := tokens[0].Tenant
	if s.Tenants[tenant] == nil {
		return NoTenant(tenant)
	}
	if s.Tenants[tenant].HasRevoked {
		return nil
	}
	missing := slices.DeleteFunc(tokens, func(t Token) bool { return t.Tenant != tenant || s.Tokens[t.ID].ID != "" })
	if len(s.Tokens)+len(missing) > maxTokens || len(s.tokensOf(tenant))+len(missing) > maxTenantTokens {
		return tooManyTokens()
	}
	for _, t := range missing {
		s.Tokens[t.ID] = t
	}
	return nil
}

func (s *state) requireAuth(g RequireAuth) {
	s.AuthNodes = slices.DeleteFunc(s.AuthNodes, func(id ident.ID) bool { return id.Name() == g.Node.Name() })
	if g.On {
		s.AuthNodes = append(s.AuthNodes, g.Node)
	}
}

// Token finds a token by ID, or returns the zero Token.
func (c *Catalog) Token(id string) Token {
	return read(c, func(s *state) Token { return s.Tokens[id] })
}

// Tokens returns a tenant's tokens, oldest first.
func (c *Catalog) Tokens(tenant string) []Token {
	c.mu.RLock()
	defer c.mu.RUnlock()
	tokens := c.state.tokensOf(tenant)
	slices.SortFunc(tokens, func(a, b Token) int { return cmp.Or(cmp.Compare(a.Created, b.Created), cmp.Compare(a.ID, b.ID)) })
	return tokens
}

// TokensByTenant returns every token.
func (c *Catalog) TokensByTenant() map[string][]Token {
	c.mu.RLock()
	defer c.mu.RUnlock()
	tokens := map[string][]Token{}
	for _, t := range c.state.Tokens {
		tokens[t.Tenant] = append(tokens[t.Tenant], t)
	}
	return tokens
}

// AuthNodes returns the nodes that were last started with authentication, and have not
// been removed.
func (c *Catalog) AuthNodes() []ident.ID {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return slices.DeleteFunc(slices.Clone(c.state.AuthNodes), func(id ident.ID) bool { return slices.Contains(c.state.Removed, id) })
}
