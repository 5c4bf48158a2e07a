// Package tags gives each tag that an instance has in use a bit of its own.
package tags

import (
	"math/bits"
	"slices"

	"github.com/otnode/otnode/engine/internal/graph"
)

// Most is how many tags can be in use at once.
const Most = 64

// Registry holds the tags in use. Its zero value has none.
type Registry struct {
	// entries is by bit. A bit that is free has no name.
	entries []entry
	inUse   int
}

type entry struct {
	name string
	// uses counts the lists that have the tag.
	uses int
}

// Named returns the registry whose Names are given. Count must follow for every point.
func Named(names []string) (r Registry) {
	for _, name := range names {
		r.entries = append(r.entries, entry{name: name})
	}
	return r
}

// Clone returns a registry that shares no memory with r.
func (r *Registry) Clone() Registry { return Registry{slices.Clone(r.entries), r.inUse} }

// Len returns the number of tags in use.
func (r *Registry) Len() int { return r.inUse }

// Names returns the tags by bit, with an empty one for each bit that is free.
func (r *Registry) Names() (names []string) {
	for bit, e := range r.entries {
		if e.uses > 0 {
			names = append(graph.Extend(names, bit, ""), e.name)
		}
	}
	return names
}

// Add counts in a point that has some tags and needs others, and returns their bits. It
// reports false if that makes too many, and the registry is then of no more use.
func (r *Registry) Add(has, needs []string) (tags graph.Tags, fits bool) {
	var hasFits, needsFits bool
	tags.Has, hasFits = r.addList(has)
	tags.Needs, needsFits = r.addList(needs)
	return tags, hasFits && needsFits
}

func (r *Registry) addList(names []string) (set uint64, fits bool) {
	for _, name := range names {
		bit := slices.IndexFunc(r.entries, func(e entry) bool { return e.name == name && e.uses > 0 })
		if bit < 0 {
			bit = r.freeBit()
		}
		if bit == Most {
			return 0, false
		}
		r.entries[bit].name = name
		r.count(1<<bit&^set, 1)
		set |= 1 << bit
	}
	return set, true
}

func (r *Registry) freeBit() int {
	if bit := slices.IndexFunc(r.entries, func(e entry) bool { return e.uses == 0 }); bit >= 0 {
		return bit
	}
	r.entries = append(r.entries, entry{})
	return len(r.entries) - 1
}

// Count counts in a point by its bits, and reports whether each of them has a name.
func (r *Registry) Count(tags graph.Tags) bool {
	for set := tags.Has | tags.Needs; set != 0; set &= set - 1 {
		if bit := bits.TrailingZeros64(set); bit >= len(r.entries) || r.entries[bit].name == "" {
			return false
		}
	}
	r.count(tags.Has, 1)
	r.count(tags.Needs, 1)
	return true
}

// Remove counts a point out.
func (r *Registry) Remove(tags graph.Tags) {
	r.count(tags.Has, -1)
	r.count(tags.Needs, -1)
}

func (r *Registry) count(set uint64, change int) {
	for ; set != 0; set &= set - 1 {
		e := &r.entries[bits.TrailingZeros64(set)]
		r.inUse += min(e.uses+change, 1) - min(e.uses, 1)
		e.uses += change
	}
}

// List returns the tags of some bits in the order of their names, or nil for none.
func (r *Registry) List(set uint64) (names []string) {
	for ; set != 0; set &= set - 1 {
		names = append(names, r.entries[bits.TrailingZeros64(set)].name)
	}
	slices.Sort(names)
	return names
}
