package engine

import (
	"cmp"
	"context"
	"iter"
	"math"
	"slices"
	"time"

	"github.com/otnode/otnode/engine/internal/graph"
	"github.com/otnode/otnode/engine/internal/timer"
)

// moment is a time in Unix milliseconds. Zero stands for none.
type moment int64

func stamp(t time.Time) moment {
	if t.IsZero() {
		return 0
	}
	return moment(max(1, t.UnixMilli()))
}

// StartClock gives the time at which a new instance's points count as named, and from
// which its lifetimes and holds count. Without it, they count from the first batch that has a time.
func (in *Instance) StartClock(now time.Time) { in.advanceClock(stamp(now)) }

// advanceClock follows each version. It starts the clock of a side that has just
// got a time limit. It also pulls back any time that lies ahead, so that one wrong
// clock cannot keep a point for ever.
func (in *Instance) advanceClock(now moment) {
	for side, r := range in.settings.retentions() {
		set := &in.points[side]
		switch {
		case r.Seconds == nil:
			set.since = 0
		case now != 0:
			if set.since == 0 || set.since > now {
				set.since = now
			}
			set.pullBack(now)
		}
	}
	if now != 0 {
		in.timers.Advance(int64(now))
	}
	in.nextExpiry = in.firstDeadline()
}

// pullBack makes now the time at which the points were named that have a later one.
func (s *pointSet) pullBack(now moment) {
	for {
		latest, exists := s.timed.of(s).Max()
		if !exists || moment(latest.key) <= now {
			return
		}
		l := s.slots[latest.slot]
		l.named = now
		s.put(latest.slot, l)
	}
}

// deadlines yields the slots of a side that has a running time limit, and when each
// expires, from the earliest.
func (in *Instance) deadlines(side graph.Side) iter.Seq2[int, moment] {
	return func(yield func(int, moment) bool) {
		set, seconds := &in.points[side], in.settings.retentions()[side].Seconds
		if seconds == nil || set.since == 0 {
			return
		}
		limit := moment(math.Round(float64(1000 * *seconds)))
		for slot := range set.timed.rising(set) {
			if !yield(slot, max(set.slots[slot].named, set.since)+limit) {
				return
			}
		}
	}
}

func (in *Instance) firstDeadline() (first moment) {
	for t := range in.timers.Running() {
		first = moment(t.End())
		break
	}
	for side := range graph.Side(2) {
		for _, at := range in.deadlines(side) {
			if first == 0 || at < first {
				first = at
			}
			break
		}
	}
	return first
}

// NextExpiry returns the earliest time at which Expire would end a point or a hold.
func (in *Instance) NextExpiry() (time.Time, bool) {
	return time.UnixMilli(int64(in.nextExpiry)), in.nextExpiry != 0
}

// Expire ends, as a version of its own, the holds and the lifetimes that have run out by
// o.Now, and deletes the points that have gone unnamed for their side's Retention.Seconds.
// An update names the points in its ID, From, To, Source and Target. If nothing is due,
// Expire reports false, and changes nothing. It ignores o.Admit.
func (in *Instance) Expire(o Options) (Result, []Change, bool) {
	now := stamp(o.Now)
	if in.nextExpiry == 0 || now < in.nextExpiry {
		return Result{}, nil, false
	}
	c := in.newChange(now)
	for side := range graph.Side(2) {
		for slot, at := range in.deadlines(side) {
			if at > now {
				break
			}
			c.expire(c.lookUp(side, in.points[side].slots[slot].id))
		}
	}
	for t := range in.timers.Running() {
		if moment(t.End()) > now {
			break
		}
		if side, id, isPoint := pointOf(t.Key); !isPoint {
			c.endHold(t.Key)
			c.expired.Holds = append(c.expired.Holds, PairIDs{t.Key[0], t.Key[1]})
		} else if d := c.lookUp(side, id); d != nil {
			c.expire(d)
		}
	}
	_ = c.registerTags()                                   // fails only when tags are added
	result, changes, _ := c.solve(context.Background(), o) // fails only when its context ends
	return result, changes, true
}

// expire deletes a point unasked.
func (c *change) expire(d *draft) {
	c.remove(d)
	ids := [2]*[]string{&c.expired.Sources, &c.expired.Targets}[d.side]
	*ids = append(*ids, d.id)
}

// sorted returns nil if nothing has expired. Otherwise no list is nil.
func (e Expired) sorted() *Expired {
	if len(e.Sources)+len(e.Targets)+len(e.Holds) == 0 {
		return nil
	}
	out := &Expired{append([]string{}, e.Sources...), append([]string{}, e.Targets...), append([]PairIDs{}, e.Holds...)}
	slices.Sort(out.Sources)
	slices.Sort(out.Targets)
	slices.SortFunc(out.Holds, func(a, b PairIDs) int {
		return cmp.Or(cmp.Compare(a.Source, b.Source), cmp.Compare(a.Target, b.Target))
	})
	return out
}

// keyOf returns the key of a point's timer.
func keyOf(side graph.Side, id string) (key timer.Key) {
	key[side] = id
	return key
}

// pointOf is the reverse of keyOf. It reports false for the key of a hold.
func pointOf(key timer.Key) (side graph.Side, id string, isPoint bool) {
	if key[graph.Sources] == "" {
		return graph.Targets, key[graph.Targets], true
	}
	return graph.Sources, key[graph.Sources], key[graph.Targets] == ""
}

// setTimer starts the timer of a point or a hold. Nil stops it.
func (c *change) setTimer(key timer.Key, seconds *float64) {
	if seconds != nil || len(c.timers)+c.in.timers.Len() > 0 {
		c.timers = append(c.timers, timer.Timer{Key: key, Seconds: valueOr(seconds, 0), Start: int64(c.now)})
	}
}

// trim deletes each side's oldest points beyond its Retention.Points.
func (c *change) trim() {
	for i, r := range c.settings.retentions() {
		side := graph.Side(i)
		if r.Points == nil || c.counts[side] <= *r.Points {
			continue
		}
		set := &c.in.points[side]
		for slot := range set.aged.rising(set) {
			if c.counts[side] == *r.Points {
				break
			}
			// An ID that the batch has deleted and inserted again is a new point's.
			if d := c.lookUp(side, set.slots[slot].id); d != nil && !d.inserted {
				c.expire(d)
			}
		}
		for _, d := range c.drafts {
			if d.side == side && !d.deleted && d.inserted && c.counts[side] > *r.Points {
				c.expire(d)
			}
		}
	}
}
