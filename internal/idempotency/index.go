package idempotency

import (
	"iter"
	"math/bits"
	"slices"
)

// index finds records by a fingerprint, in about 12 bytes for each: a third of what a map takes.
// Records are added at the end and dropped from the front, and are known by their places.
//
// It is a chained hash table whose chains run from newer records to older. A chain ends where it
// reaches a dropped record, so dropping one touches no chain.
type index struct {
	// pages hold a link for each of count records. The first page begins with those of dropped records.
	pages          [][]link
	count, dropped int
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

// pageLinks is the size of a page. In one slice, a million links would be copied as it grew.
const pageLinks = 1024

func (x *index) head(fingerprint uint32) *uint32 { return &x.heads[int(fingerprint)&(len(x.heads)-1)] }

func (x *index) at(place int) *link {
	place += x.dropped
	return &x.pages[place/pageLinks][place%pageLinks]
}

func (x *index) add(fingerprint uint32) {
	if x.count >= 2*len(x.heads) || x.count < len(x.heads)/8 {
		x.resize()
	}
	page := (x.dropped + x.count) / pageLinks
	if page == len(x.pages) {
		// Only the first page grows by steps, since most tables stay small.
		x.pages = append(x.pages, make([]link, 0, min(x.count, pageLinks)))
	}
	x.pages[page] = append(x.pages[page], link{fingerprint: fingerprint})
	x.chain(x.at(x.count))
	x.count++
}

// chain makes a link the newest of its chain.
func (x *index) chain(l *link) {
	x.added++
	head := x.head(l.fingerprint)
	l.back = x.added - *head
	*head = x.added
}

// resize makes about one chain for each record.
func (x *index) resize() {
	x.added, x.heads = 0, make([]uint32, 1<<bits.Len(uint(x.count/2)))
	for place := range x.count {
		x.chain(x.at(place))
	}
}

func (x *index) dropOldest() {
	x.count--
	x.dropped++
	if x.dropped == pageLinks {
		x.pages, x.dropped = slices.Clone(x.pages[1:]), 0
	}
}

// places yields the place of each record that has the fingerprint, newest first.
func (x *index) places(fingerprint uint32) iter.Seq[int] {
	return func(yield func(int) bool) {
		if len(x.heads) == 0 {
			return
		}
		place := x.count - 1 - int(x.added-*x.head(fingerprint))
		for place >= 0 {
			l := x.at(place)
			if l.fingerprint == fingerprint && !yield(place) || l.back == 0 {
				return
			}
			place -= int(l.back)
		}
	}
}

func (x *index) memory() int { return 8*(x.dropped+x.count) + 4*len(x.heads) }
