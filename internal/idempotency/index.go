package idempotency

import (
	"iter"
	"math/bits"
)

// index finds records by a fingerprint, in about 12 bytes for each: a third of what a map takes.
// Records are added at the end and dropped from the front, and are known by their places.
//
// It is a chained hash table whose chains run from newer records to older. A chain ends where it
// reaches a dropped record, so dropping one touches no chain.
type index struct {
	links []link
	// added counts the records ever added. It may wrap around, as only differences are used.
	added uint32
	// heads has, for each chain, the value of added at which its newest record came.
	heads []uint32
}

type link struct {
	fingerprint uint32
	// back is how many places earlier the next record of the chain is. Zero is none.
	back uint32
}

func (x *index) head(fingerprint uint32) *uint32 { return &x.heads[int(fingerprint)&(len(x.heads)-1)] }

func (x *index) add(fingerprint uint32) {
	if len(x.links) >= 2*len(x.heads) || len(x.links) < len(x.heads)/8 {
		x.resize()
	}
	x.link(fingerprint)
}

func (x *index) link(fingerprint uint32) {
	x.added++
	head := x.head(fingerprint)
	x.links = append(x.links, link{fingerprint, x.added - *head})
	*head = x.added
}

// resize makes about one chain for each record.
func (x *index) resize() {
	old := x.links
	*x = index{links: make([]link, 0, len(old)+1), heads: make([]uint32, 1<<bits.Len(uint(len(old)/2)))}
	for _, l := range old {
		x.link(l.fingerprint)
	}
}

func (x *index) dropOldest() { x.links = x.links[1:] }

// places yields the place of each record that has the fingerprint, newest first.
func (x *index) places(fingerprint uint32) iter.Seq[int] {
	return func(yield func(int) bool) {
		if len(x.heads) == 0 {
			return
		}
		place := len(x.links) - 1 - int(x.added-*x.head(fingerprint))
		for place >= 0 {
			l := x.links[place]
			if l.fingerprint == fingerprint && !yield(place) || l.back == 0 {
				return
			}
			place -= int(l.back)
		}
	}
}

func (x *index) memory() int { return 8*cap(x.links) + 4*len(x.heads) }
