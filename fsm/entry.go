package fsm

import (
	"time"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/codec"
	"github.com/otnode/otnode/internal/format/release"
	"github.com/otnode/otnode/internal/idempotency"
)

// Every log entry begins with the first format that can hold it, and then its kind.
const (
	kindCreate  = 1 // a problem
	kindUpdate  = 2 // an idempotency key, limits, a reservation and a batch
	kindPart    = 3 // an offset, a total, and that piece of a larger entry
	kindRestore = 4 // a snapshot
	kindFence   = 5 // the last epoch whose reservations are revoked
	kindResolve = 6 // nothing more; from format 2
	kindTimed   = 7 // a time, whether changes are wanted, and any other entry or none; from format 2
)

// partBytes bounds a log entry, so that writing one never holds up Raft's main
// loop, and with it heartbeats, for long.
const partBytes = 256 << 10

// begin starts an entry, in the first format unless it needs the second.
func begin(kind uint64, needsSecond bool) *codec.Writer {
	w := &codec.Writer{Format: release.Format1}
	if needsSecond {
		w.Format = release.Format2
	}
	w.Uint(w.Format)
	w.Uint(kind)
	return w
}

func open(data []byte) (kind uint64, r *codec.Reader, err error) {
	r = codec.NewReader(data)
	r.Format = r.Uint()
	if err := release.Check("the log entry", r.Format, release.Latest); err != nil {
		return 0, nil, err
	}
	return r.Uint(), r, nil
}

// CreateEntry encodes the entry that gives an instance its problem. Applied
// again, it changes nothing.
func CreateEntry(p engine.Problem) []byte {
	w := begin(kindCreate, codec.ProblemFeature(p) != "")
	w.Problem(p)
	return w.Data
}

// RestoreEntry is CreateEntry for an instance that goes on from what Export gave.
func RestoreEntry(image []byte) []byte {
	w := begin(kindRestore, FormatOf(image) > release.Format1)
	w.Raw(image)
	return w.Data
}

// UpdateEntry encodes a batch with all that decides whether it is accepted,
// because flags differ between replicas and their decisions must not.
//
// The reservation replaces limits.Memory, which is ignored: a later release may
// estimate bytes differently, and must still replay this entry to the same outcome.
func UpdateEntry(b engine.Batch, key string, now time.Time, limits engine.Limits, room Room) []byte {
	var batch codec.Writer
	batch.Batch(b)
	w := begin(kindUpdate, codec.BatchFeature(b) != "" || room.Pairs > 0)
	ticket(batch.Data, key, now.Unix()).Write(w)
	for _, n := range []int{limits.Points, limits.Dimensions, limits.Updates, limits.IDBytes, room.Sources, room.Targets, room.Dimensions, room.Points} {
		w.Size(n)
	}
	if w.Uint(room.Epoch); w.Format >= release.Format2 {
		w.Size(room.Pairs)
	}
	w.Raw(batch.Data)
	return w.Data
}

func ticket(batch []byte, key string, now int64) idempotency.Ticket {
	return idempotency.Ticket{Key: idempotency.Sum([]byte(key)), Request: idempotency.Sum(batch), Time: now}
}

// Ticket returns a batch's idempotency key, in the form that Receipt takes.
func Ticket(b engine.Batch, key string) idempotency.Ticket {
	var batch codec.Writer
	batch.Batch(b)
	return ticket(batch.Data, key, 0)
}

// FenceEntry encodes the entry that revokes the reservations of that epoch and all earlier ones.
// Its Outcome has the instance's shape in Needs.
func FenceEntry(epoch uint64) []byte {
	w := begin(kindFence, false)
	w.Uint(epoch)
	return w.Data
}

// ResolveEntry encodes the entry that solves the problem afresh, as a new version. That leaves
// every replica with the same basis, whatever it had. It needs format 2.
func ResolveEntry() []byte { return begin(kindResolve, true).Data }

type update struct {
	ticket idempotency.Ticket
	limits engine.Limits
	room   Room
	batch  engine.Batch
}

func readUpdate(r *codec.Reader) (update, error) {
	u := update{
		ticket: idempotency.ReadTicket(r),
		limits: engine.Limits{Points: r.Size(), Dimensions: r.Size(), Updates: r.Size(), IDBytes: r.Size()},
		room:   Room{Sources: r.Size(), Targets: r.Size(), Dimensions: r.Size(), Points: r.Size(), Epoch: r.Uint()},
	}
	if r.Format >= release.Format2 {
		u.room.Pairs = r.Size()
	}
	u.batch = r.Batch()
	return u, r.Finish()
}

// Split cuts an entry into log entries of bounded size. One leader must propose
// them in order, with no other split entry between them. The last gives the
// Outcome, and nothing changes before it.
func Split(entry []byte) [][]byte {
	if len(entry) <= partBytes {
		return [][]byte{entry}
	}
	var parts [][]byte
	for offset := 0; offset < len(entry); offset += partBytes {
		w := begin(kindPart, false)
		w.Size(offset)
		w.Size(len(entry))
		w.Raw(entry[offset:min(offset+partBytes, len(entry))])
		parts = append(parts, w.Data)
	}
	return parts
}

// upload gathers the parts of a split entry. It lasts no longer than the term
// of the leader that began it.
type upload struct {
	term uint64
	data []byte
}

// add takes one part, and returns the whole entry if that part completes it.
func (u *upload) add(term uint64, r *codec.Reader) (whole []byte, err error) {
	offset, total, piece := r.Size(), r.Size(), r.Rest()
	if err := r.Finish(); err != nil {
		return nil, err
	}
	if offset == 0 {
		*u = upload{term: term}
	}
	if offset != len(u.data) {
		*u = upload{}
		return nil, nil
	}
	if u.data = append(u.data, piece...); len(u.data) < total {
		return nil, nil
	}
	whole = u.data
	*u = upload{}
	return whole, nil
}
