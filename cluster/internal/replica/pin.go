package replica

import (
	"context"
	"errors"

	"github.com/otnode/otnode/internal/format/release"
	"github.com/otnode/otnode/internal/net/peer"
	"github.com/otnode/otnode/shard"
)

// ShowsBasis reports whether replicas with one problem and different bases give different views.
func ShowsBasis(v View) bool { return v != Cost && v != Problem && v != Drift }

// Pin decides, on a group's leader, which replica gives a view that shows the basis, so that one
// version never has two plans. It calls read with this node, or with others until one succeeds.
// A request to another node must be Pinned, and must be answered at the version or later.
type Pin func(ctx context.Context, g *shard.Group, read func(ctx context.Context, from peer.ID, version uint64) error) error

// Pinned is the part of a request that lets only a node of an earlier release answer it. Such a
// node does not know the field that would rule it out, and so ignores it. The zero value rules
// out no node.
type Pinned struct {
	// FirstRelease rules out the nodes that can use format 2.
	FirstRelease bool
	// MaxFormat rules out the nodes that can use a higher format. Releases know it from format 3.
	MaxFormat int
}

// PinnedTo leaves a request to the nodes whose highest format is the given one.
func PinnedTo(format int) Pinned {
	return Pinned{FirstRelease: format == release.Format1, MaxFormat: format}
}

// RulesOut reports whether a node with that highest format must answer with ErrLaterRelease.
func (p Pinned) RulesOut(maxFormat int) bool {
	if p.FirstRelease {
		return maxFormat > release.Format1
	}
	return p.MaxFormat != 0 && maxFormat > p.MaxFormat
}

// ErrLaterRelease is the answer of a node that a request rules out. Released nodes recognise it by its text.
var ErrLaterRelease = errors.New("it does not run the first release")
