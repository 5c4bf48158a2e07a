package wire

import (
	"time"

	"github.com/otnode/otnode/engine"
)

// Quota bounds a tenant, over all its instances. A nil field is no bound, and zero
// allows nothing.
type Quota struct {
	Instances  *int64 `json:"instances,omitempty"`
	Points     *int64 `json:"points,omitempty" jsonschema:"Sources and targets together, over all instances"`
	Memory     *int64 `json:"memory,omitempty" jsonschema:"Estimated bytes, of one replica of each instance"`
	UpdateRate *int64 `json:"update_rate,omitempty" jsonschema:"Updates a second, over all nodes. Each update of a batch counts"`
}

// CheckQuota refuses a negative bound.
func CheckQuota(q Quota) error {
	names := []string{"instances", "points", "memory", "update_rate"}
	for i, bound := range []*int64{q.Instances, q.Points, q.Memory, q.UpdateRate} {
		if bound != nil && *bound < 0 {
			return Errorf(engine.InvalidRequest, "quota.%s is %d; give zero or more, or leave it out for no bound", names[i], *bound)
		}
	}
	return nil
}

// Usage is what a tenant holds, in the units of a Quota.
type Usage struct {
	Instances  int64 `json:"instances"`
	Points     int64 `json:"points"`
	Memory     int64 `json:"memory"`
	Unmeasured int   `json:"unmeasured,omitempty" jsonschema:"How many instances could not be read within 10 s. Each counts with all that is reserved for it"`
}

// TenantSettings creates a tenant, or replaces its settings.
type TenantSettings struct {
	Quota     Quota   `json:"quota,omitzero"`
	IfVersion *uint64 `json:"if_version,omitempty" jsonschema:"The version that the tenant must have. 0 means that it must not exist"`
}

// Tenant describes a tenant.
type Tenant struct {
	Name string `json:"name"`
	// Version starts at 1, and rises with each change of the settings.
	Version uint64 `json:"version"`
	Quota   Quota  `json:"quota"`
	// Usage is set only when one tenant is read.
	Usage *Usage `json:"usage,omitempty"`
}

// TenantList is every tenant, in order of name.
type TenantList struct {
	Tenants []Tenant `json:"tenants"`
}

// Role is what a token may do in its tenant.
type Role string

// The roles. RoleWrite includes RoleRead.
const (
	RoleRead  Role = "read"
	RoleWrite Role = "write"
)

// TokenRequest asks for a token.
type TokenRequest struct {
	Role      Role   `json:"role"`
	ExpiresIn *int64 `json:"expires_in,omitempty" jsonschema:"The token's life in seconds. Without it, the token never expires"`
}

// Token describes a token.
type Token struct {
	ID      string    `json:"id" jsonschema:"Names the token in lists and in the audit log. It is no secret"`
	Secret  string    `json:"token,omitempty" jsonschema:"The bearer token. Only the call that makes it returns it"`
	Tenant  string    `json:"tenant"`
	Role    Role      `json:"role"`
	Created time.Time `json:"created"`
	Expires time.Time `json:"expires,omitzero" jsonschema:"Left out if the token never expires"`
}

// TokenList is a tenant's tokens, oldest first.
type TokenList struct {
	Tokens []Token `json:"tokens"`
}
