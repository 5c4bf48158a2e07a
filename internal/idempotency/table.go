package idempotency

import (
	"hash/maphash"
	"time"

	"github.com/otnode/otnode/internal/format/codec"
	"github.com/otnode/otnode/internal/format/packed"
	"github.com/otnode/otnode/internal/format/release"
)

// A record is dropped once it is both outside the last keepCount and older
// than keepFor. Replicas must drop the same ones, so these belong to the log
// format: changing either needs a new format version.
const (
	keepCount = 10_000
	keepFor   = 2 * time.Minute
)

// Table holds records. The zero value is empty. It is not safe for concurrent use, except that
// a copy can be saved while the original changes.
type Table struct {
	records packed.Queue
	index   index
	// oldestTimes has the times of some of the oldest records, so that Add seldom unpacks one.
	oldestTimes []int64
}

// seed keeps a caller from choosing keys that share a chain of the index.
var seed = maphash.MakeSeed()

// fingerprint says where a record is filed. A refusal is remembered, so that a delayed
// copy of a refused write cannot succeed later, but under key and request
// together, so that the key stays free for a corrected request.
func fingerprint(t Ticket, refused bool) uint32 {
	t = t.Short()
	if !refused {
		t.Request = Hash{}
	}
	return uint32(maphash.Comparable(seed, [2]Hash{t.Key, t.Request}))
}

func (b *Table) at(number uint64) record {
	for r := range b.records.From(number) {
		return unpack(r)
	}
	return record{}
}

// Find returns the answer to a write that must not be applied: its first
// outcome, or a refusal if its key belongs to another request.
func (b *Table) Find(t Ticket) (Outcome, bool) {
	for _, refused := range []bool{true, false} {
		for place := range b.index.places(fingerprint(t, refused)) {
			r, given := b.at(b.records.First()+uint64(place)), t
			if r.Ticket == r.Short() {
				given = t.Short()
			}
			switch {
			case r.Key != given.Key || refused != (r.Refusal != nil):
			case r.Request == given.Request:
				return r.Outcome, true
			case !refused:
				return Outcome{Refusal: KeyReused()}, true
			}
		}
	}
	return Outcome{}, false
}

// Add records the outcome of a write that Find did not know.
func (b *Table) Add(t Ticket, o Outcome) {
	b.file(record{t, o})
	// The distance counts both ways, or one stamp from a clock far ahead
	// would hold back every later record.
	for b.records.Len() > keepCount && apart(t.Time, b.oldestTime()) {
		b.records.KeepLast(b.records.Len() - 1)
		b.index.dropOldest()
		b.oldestTimes = b.oldestTimes[1:]
	}
}

func apart(a, b int64) bool { return max(a-b, b-a) > int64(keepFor.Seconds()) }

func (b *Table) file(r record) {
	b.records.Add(r.pack)
	b.index.add(fingerprint(r.Ticket, r.Refusal != nil))
}

func (b *Table) oldestTime() int64 {
	const atOnce = 512
	if len(b.oldestTimes) == 0 {
		for r := range b.records.From(0) {
			b.oldestTimes = append(b.oldestTimes, unpackTime(r))
			if len(b.oldestTimes) == atOnce {
				break
			}
		}
	}
	return b.oldestTimes[0]
}

// Memory returns the bytes that the table holds.
func (b *Table) Memory() int { return b.records.Memory() + b.index.memory() }

// Growing reports whether a write at that time would add a record beyond the last keepCount, and
// drop none. That ends by itself, within keepFor of the last write.
func (b *Table) Growing(now int64) bool {
	return b.records.Len() >= keepCount && !apart(now, b.oldestTime())
}

// Write encodes the table record by record, as the catalog stores it.
func (b *Table) Write(w *codec.Writer) { b.writeRecords(w, func() {}) }

func (b *Table) writeRecords(w *codec.Writer, afterEach func()) {
	w.Size(b.records.Len())
	for r := range b.records.From(0) {
		unpack(r).write(w)
		afterEach()
	}
}

// ReadTable decodes what Write wrote.
func ReadTable(r *codec.Reader) (b Table) {
	for count := r.Length(); count > 0 && !r.Failed(); count-- {
		b.file(readRecord(r))
	}
	return b
}

// Save is Write for an instance's table, which may be large. From format 3 the records stay packed.
func (b *Table) Save(w *codec.StreamWriter) {
	if w.Format >= release.Format3 {
		b.records.Save(w)
	} else {
		b.writeRecords(&w.Writer, w.Spill)
	}
}

// LoadTable reads what Save wrote.
func LoadTable(s *codec.Stream) (b Table) {
	if s.Format < release.Format3 {
		for range s.Count {
			b.file(codec.Next(s, readRecord))
		}
		return b
	}
	b.records = packed.Load(s, func(_ uint64, r *codec.Reader) {
		loaded := unpack(r)
		b.index.add(fingerprint(loaded.Ticket, loaded.Refusal != nil))
	})
	return b
}
