package workload

import (
	"slices"

	"github.com/otnode/otnode/engine"
)

// Traffic is a fleet's mixed stream. Most updates are a driver's ping. One in ten is a
// new rider, one in ten a pickup, and one in a hundred a batch of 200 pings.
const Traffic Kind = "traffic"

const trafficBatch = 200

// NextTraffic returns one batch of Traffic. It asks driverOf for the source that serves a
// target, which is empty if there is none.
func (s *Stream) NextTraffic(driverOf func(rider string) string) engine.Batch {
	ping := func() engine.Update {
		drivers := s.points[engine.Source]
		return s.jiggle(engine.Source, &drivers[s.rand.IntN(len(drivers))], s.pingDeviation())
	}
	var updates []engine.Update
	switch percent := s.rand.IntN(100); {
	case percent < 1:
		for range trafficBatch {
			updates = append(updates, ping())
		}
	case percent < 11:
		updates = append(updates, s.arrive(engine.Target))
	case percent < 21 && len(s.points[engine.Target]) > 2:
		updates = s.pickUp(driverOf)
	default:
		updates = append(updates, ping())
	}
	return engine.Batch{Updates: updates}
}

func (s *Stream) arrive(side engine.Side) engine.Update {
	p := s.draw(side, new(1.0))
	s.points[side] = append(s.points[side], p)
	return insertion(side, p)
}

// pickUp deletes a rider with their driver, and another driver comes free elsewhere.
func (s *Stream) pickUp(driverOf func(rider string) string) []engine.Update {
	riders := s.points[engine.Target]
	at := s.rand.IntN(len(riders))
	driver := driverOf(riders[at].ID)
	updates := []engine.Update{s.leave(engine.Target, at)}
	if driver == "" {
		return updates
	}
	at = slices.IndexFunc(s.points[engine.Source], func(p engine.Point) bool { return p.ID == driver })
	return append(updates, s.leave(engine.Source, at), s.arrive(engine.Source))
}

// leave deletes the point at a place, which the side's last point then takes.
func (s *Stream) leave(side engine.Side, at int) engine.Update {
	points := s.points[side]
	u := engine.Update{Op: engine.Delete, Side: side, ID: points[at].ID}
	points[at] = points[len(points)-1]
	s.points[side] = points[:len(points)-1]
	return u
}
