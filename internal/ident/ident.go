// Package ident defines how nodes, tenants and instances are named.
package ident

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/otnode/otnode/engine"
)

var namePattern = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9._-]*$`)

// CheckName refuses a name that an instance, tenant or node may not have.
func CheckName(kind, name string) error {
	if len(name) > 128 || !namePattern.MatchString(name) {
		return &engine.Error{Code: engine.InvalidRequest, Detail: fmt.Sprintf(
			"the %s %.140q must be 1 to 128 ASCII letters, digits, '_', '.' or '-', and not begin with '.' or '-'", kind, name)}
	}
	return nil
}

// ID names a node together with its data directory, as NAME@IDENTITY. A node
// whose disk is wiped comes back under a new ID, so nothing meant for its old
// self, such as a request for a vote, can reach it.
type ID string

// Name returns the node's name, which is what users know as its ID.
func (id ID) Name() string {
	name, _, _ := strings.Cut(string(id), "@")
	return name
}
