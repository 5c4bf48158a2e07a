package engine

import (
	"iter"
	"math"
	"time"

	"github.com/otnode/otnode/engine/internal/graph"
)

// moment is a time in Unix milliseconds. Zero stands for none.
type moment int64

func stamp(t time.Time) moment {
	if t.IsZero() {
		return 0
	}
	return moment(max(1, t.UnixMilli()))
}

// StartClock gives the time at which a new instance's points count as named.
// Without it, they count from the first batch that has a time.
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

// NextExpiry returns the earliest time at which Expire would delete a point.
func (in *Instance) NextExpiry() (time.Time, bool) {
	return time.UnixMilli(int64(in.nextExpiry)), in.nextExpiry != 0
}

// Expire deletes, as a version of its own, the points that by o.Now have gone
// unnamed for their side's Retention.Seconds. An update names the points in its
// ID, From, To, Source and Target. If none is due, Expire reports false, and
// changes nothing. It ignores o.Admit.
func (in *Instance) Expire(o Options) (Result, []Change, bool) {
	now := stamp(o.Now)
	if in.nextExpiry == 0 || now < in.nextExpiry {
		return Result{}, nil, false
	}
	var due Batch
	for side := range graph.Side(2) {
		for slot, at := range in.deadlines(side) {
			if at > now {
				break
			}
			due.Updates = append(due.Updates, Update{Op: Delete, Side: sideNames[side], ID: in.points[side].slots[slot].id})
		}
	}
	o.Admit = nil
	result, changes, err := in.ApplyWith(due, o)
	if err != nil {
		panic(err)
	}
	return result, changes, true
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
				c.remove(d)
			}
		}
		for _, d := range c.drafts {
			if d.side == side && !d.deleted && d.inserted && c.counts[side] > *r.Points {
				c.remove(d)
			}
		}
	}
}
