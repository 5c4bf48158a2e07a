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
	kindMonitor = 8 // a monitor and its problem; from format 3
	kindRows    = 9 // as kindUpdate, with rows in JSON for the batch; from format 3
)

// begin starts an entry of the format.
func begin(kind uint64, format int) *codec.Writer {
	w := &codec.Writer{Format: uint64(format)}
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
	format, _ := codec.ProblemNeeds(p)
	w := begin(kindCreate, format)
	w.Problem(p)
	return w.Data
}

// NarrowCreateEntry is CreateEntry for a cluster at format 3. Coordinates that are float32
// or bytes take only that width.
func NarrowCreateEntry(p engine.Problem) []byte {
	w := begin(kindCreate, release.Format3)
	w.NarrowPositions = true
	w.Problem(p)
	return w.Data
}

// RestoreEntry is CreateEntry for an instance that goes on from what Export gave.
func RestoreEntry(image []byte) []byte {
	w := begin(kindRestore, min(max(FormatOf(image), release.Format1), release.Latest))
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
	format, _ := codec.BatchNeeds(b)
	if room.Pairs > 0 {
		format = max(format, release.Format2)
	}
	w := begin(kindUpdate, format)
	return keyedEntry(w, ticket(batch.Data, key, now.Unix()), batch.Data, limits, room)
}

// NarrowUpdateEntry is to UpdateEntry as NarrowCreateEntry is to CreateEntry. Its ticket is
// the same, so a retry is known across a rise in format.
func NarrowUpdateEntry(b engine.Batch, key string, now time.Time, limits engine.Limits, room Room) []byte {
	t := Ticket(b, key)
	t.Time = now.Unix()
	batch := codec.Writer{NarrowPositions: true}
	batch.Batch(b)
	return keyedEntry(begin(kindUpdate, release.Format3), t, batch.Data, limits, room)
}

// isKeyed reports whether entries of a kind begin with an idempotency key.
func isKeyed(kind uint64) bool { return kind == kindUpdate || kind == kindRows }

// keyedEntry completes an entry of such a kind.
func keyedEntry(w *codec.Writer, t idempotency.Ticket, content []byte, limits engine.Limits, room Room) []byte {
	t.Write(w)
	for _, n := range []int{limits.Points, limits.Dimensions, limits.Updates, limits.IDBytes, room.Sources, room.Targets, room.Dimensions, room.Points} {
		w.Size(n)
	}
	if w.Uint(room.Epoch); w.Format >= release.Format2 {
		w.Size(room.Pairs)
	}
	w.Raw(content)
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
	w := begin(kindFence, release.Format1)
	w.Uint(epoch)
	return w.Data
}

// ResolveEntry encodes the entry that solves the problem afresh, as a new version. That leaves
// every replica with the same basis, whatever it had. It needs format 2.
func ResolveEntry() []byte { return begin(kindResolve, release.Format2).Data }

type update struct {
	ticket idempotency.Ticket
	limits engine.Limits
	room   Room
	batch  engine.Batch
	// rows is nil unless the entry is of kindRows.
	rows []byte
	// format is that of the entry.
	format uint64
}

func readUpdate(kind uint64, r *codec.Reader) (update, error) {
	u := update{
		format: r.Format,
		ticket: idempotency.ReadTicket(r),
		limits: engine.Limits{Points: r.Size(), Dimensions: r.Size(), Updates: r.Size(), IDBytes: r.Size()},
		room:   Room{Sources: r.Size(), Targets: r.Size(), Dimensions: r.Size(), Points: r.Size(), Epoch: r.Uint()},
	}
	if r.Format >= release.Format2 {
		u.room.Pairs = r.Size()
	}
	if kind == kindRows {
		u.rows = r.Rest()
	} else {
		u.batch = r.Batch()
	}
	return u, r.Finish()
}
