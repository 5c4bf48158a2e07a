// Package release says which release this is, and which formats it can use.
package release

import (
	"errors"
	"fmt"
	"runtime/debug"
	"sync"
)

// The formats of a cluster. Each covers all that its nodes store and send to each other.
const (
	// Format1 is that of the first release.
	Format1 = 1
	// Format2 holds all that the first release cannot read or apply.
	Format2 = 2
	// Format3 holds all that a release of format 2 cannot read or apply.
	Format3 = 3
	// Latest is the highest that this release can use.
	Latest = Format3
)

// First names the first release, whose nodes report neither a release nor a format.
const First = "df1e986"

// Name returns the module's version, which the Go command stamps from the tag or commit.
var Name = sync.OnceValue(func() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
})

// ErrNewer marks stored data that is sound, and that only a later release can read. It must be
// kept as it is, and never be taken for damage.
var ErrNewer = errors.New("a later release wrote it, so upgrade this node")

// Check refuses the format of something that this release reads up to the given one.
func Check(what string, format, highest uint64) error {
	switch {
	case format > highest:
		return fmt.Errorf("%s has format %d and this release reads up to format %d: %w", what, format, highest, ErrNewer)
	case format == 0:
		return fmt.Errorf("%s has no format", what)
	}
	return nil
}
