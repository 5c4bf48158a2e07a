package engine

import (
	"errors"
	"slices"
	"unicode/utf8"

	"github.com/otnode/otnode/engine/internal/codec"
	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/tags"
)

// maxTagBytes bounds the length of a tag.
const maxTagBytes = 256

// checkTags checks a point's list of the tags that it has, or of those that it requires.
func checkTags(field string, names []string) *Error {
	if len(names) > tags.Most {
		return refuse(LimitExceeded, "%s has %d tags and the limit is %d; use fewer", field, len(names), tags.Most)
	}
	for i, name := range names {
		switch {
		case name == "" || !utf8.ValidString(name):
			return refuse(InvalidRequest, "%s[%d] is empty, or is not UTF-8 text; give the tag a name", field, i)
		case len(name) > maxTagBytes:
			return refuse(LimitExceeded, "%s[%d] has %d bytes and the limit is %d; shorten it", field, i, len(name), maxTagBytes)
		}
	}
	return nil
}

func (p Problem) requiresTags() bool {
	requires := func(point Point) bool { return len(point.Requires) > 0 }
	return slices.ContainsFunc(p.Sources, requires) || slices.ContainsFunc(p.Targets, requires)
}

func tooManyTags() *Error {
	return refuse(LimitExceeded, "more than %d different tags would be in use; use fewer, or forbid single pairs by adjustments", tags.Most)
}

// retag notes the lists of tags that an update gives a point.
func (c *change) retag(d *draft, u *Update) *Error {
	if d.lists == nil {
		d.lists = &[2][]string{c.in.tags.List(d.Tags.Has), c.in.tags.List(d.Tags.Needs)}
	}
	for i, field := range [2]string{"tags", "requires"} {
		if names := [2][]string{u.Tags, u.Requires}[i]; names != nil {
			if err := checkTags(field, names); err != nil {
				return err
			}
			d.lists[i] = names
		}
	}
	return nil
}

// registerTags turns the batch's lists of tags into bits. Only the tags that are in use
// when it ends count towards the limit.
func (c *change) registerTags() *Error {
	c.tags = c.in.tags
	retagged := func(d *draft) bool { return d.lists != nil || d.deleted && d.Tags != graph.Tags{} }
	if !slices.ContainsFunc(c.drafts, retagged) {
		return nil
	}
	c.tags = c.tags.Clone()
	for _, d := range c.drafts {
		if retagged(d) {
			c.tags.Remove(d.Tags)
		}
	}
	for _, d := range c.drafts {
		if d.lists == nil || d.deleted {
			continue
		}
		bits, fits := c.tags.Add(d.lists[0], d.lists[1])
		if !fits {
			return tooManyTags()
		}
		d.repriced = d.repriced || bits != d.Tags
		d.Tags = bits
	}
	return nil
}

// writeTags writes, from format 3, the tags by bit and the bits of some slots.
func (in *Instance) writeTags(out *codec.Writer, slots [2][]int) {
	if in.format() < 3 {
		return
	}
	names := in.tags.Names()
	out.Uint(uint64(len(names)))
	for _, name := range names {
		out.String(name)
	}
	for side := graph.Sources; len(names) > 0 && side <= graph.Targets; side++ {
		for _, slot := range slots[side] {
			bits := in.core.Point(graph.At(side, slot)).Tags
			out.Uint(bits.Has)
			out.Uint(bits.Needs)
		}
	}
}

// writeTagLists is writeTags with nothing of the bits.
func (in *Instance) writeTagLists(out *codec.Writer, slots [2][]int) {
	for side := graph.Sources; in.tags.Len() > 0 && side <= graph.Targets; side++ {
		for _, slot := range slots[side] {
			bits := in.core.Point(graph.At(side, slot)).Tags
			// No tag is empty, so an empty one ends a list.
			for _, name := range slices.Concat(in.tags.List(bits.Has), []string{""}, in.tags.List(bits.Needs), []string{""}) {
				out.String(name)
			}
		}
	}
}

func (r *restoring) readTags() error {
	names := make([]string, r.src.Below(tags.Most+1))
	for bit := range names {
		names[bit] = r.src.String()
		if names[bit] != "" && (checkTags("", names[bit:bit+1]) != nil || slices.Contains(names[:bit], names[bit])) {
			return errors.New("a tag has no name of its own")
		}
	}
	r.in.tags = tags.Named(names)
	for side := graph.Sources; len(names) > 0 && side <= graph.Targets; side++ {
		for slot := 1; slot < len(r.points[side]); slot++ {
			p := &r.points[side][slot]
			p.Tags = graph.Tags{Has: r.src.Uint(), Needs: r.src.Uint()}
			if !r.in.tags.Count(p.Tags) || !p.Present && p.Tags != (graph.Tags{}) {
				return errors.New("a point has a tag that is not in use")
			}
		}
	}
	return nil
}
