// Package timer keeps the lifetimes of points and holds. It has no clock of its own.
package timer

import (
	"iter"
	"slices"

	"github.com/google/btree"
)

// Key names what a timer ends: a source's ID and a target's. A point's has only its own.
type Key [2]string

// Timer runs for some seconds.
type Timer struct {
	Key     Key
	Seconds float64
	// Start is in Unix milliseconds. Zero waits for the next Advance.
	Start int64
}

// End returns when a timer that has started runs out, in Unix milliseconds.
func (t *Timer) End() int64 { return t.Start + int64(float64(1000*t.Seconds)+0.5) }

// Set holds at most one timer for each key. Its zero value is empty. A change takes
// logarithmic time.
type Set struct {
	byKey map[Key]*Timer
	// byEnd lacks the timers that wait.
	byStart, byEnd *btree.BTreeG[*Timer]
}

func orderBy(time func(*Timer) int64) *btree.BTreeG[*Timer] {
	const degree = 16
	return btree.NewG(degree, func(a, b *Timer) bool {
		if x, y := time(a), time(b); x != y {
			return x < y
		}
		return slices.Compare(a.Key[:], b.Key[:]) < 0
	})
}

// Put sets a timer, in place of any with its key. One of no seconds only removes that.
func (s *Set) Put(t Timer) {
	if old := s.byKey[t.Key]; old != nil {
		delete(s.byKey, t.Key)
		s.byStart.Delete(old)
		s.byEnd.Delete(old)
	}
	if t.Seconds == 0 {
		return
	}
	if s.byKey == nil {
		s.byKey = map[Key]*Timer{}
		s.byStart = orderBy(func(t *Timer) int64 { return t.Start })
		s.byEnd = orderBy((*Timer).End)
	}
	kept := new(t)
	s.byKey[t.Key] = kept
	s.byStart.ReplaceOrInsert(kept)
	if t.Start != 0 {
		s.byEnd.ReplaceOrInsert(kept)
	}
}

// Len returns the number of timers.
func (s *Set) Len() int { return len(s.byKey) }

// Seconds returns how long the timer of a key runs in all, or nil if there is none.
func (s *Set) Seconds(key Key) *float64 {
	if t := s.byKey[key]; t != nil {
		return new(t.Seconds)
	}
	return nil
}

// Advance starts the timers that wait. It also pulls back any start that lies ahead, so
// that one wrong clock cannot keep a timer for ever.
func (s *Set) Advance(now int64) {
	for s.Len() > 0 {
		first, _ := s.byStart.Min()
		last, _ := s.byStart.Max()
		switch {
		case first.Start == 0:
			s.Put(Timer{first.Key, first.Seconds, now})
		case last.Start > now:
			s.Put(Timer{last.Key, last.Seconds, now})
		default:
			return
		}
	}
}

// Running yields the timers that have started, from the first to end.
func (s *Set) Running() iter.Seq[*Timer] { return ascending(s.byEnd) }

// All yields every timer, in an order that depends on the timers alone.
func (s *Set) All() iter.Seq[*Timer] { return ascending(s.byStart) }

func ascending(order *btree.BTreeG[*Timer]) iter.Seq[*Timer] {
	return func(yield func(*Timer) bool) {
		if order != nil {
			order.Ascend(yield)
		}
	}
}
