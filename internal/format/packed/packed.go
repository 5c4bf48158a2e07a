// Package packed holds a queue of small records in little memory, by compressing them in blocks.
// The blocks go into a snapshot as they are, and hold no pointers for the collector to follow.
package packed

import (
	"bytes"
	"iter"
	"slices"
	"sort"

	"github.com/otnode/otnode/internal/format/codec"
	"github.com/otnode/otnode/internal/format/release"
)

const (
	// blockBytes is the size at which a block is compressed. Reading any older record takes the
	// time to expand that much.
	blockBytes = 32 << 10
	// recordFormat is the format in which records are encoded, whatever the cluster uses. A release
	// that raises it must encode again the records that it loads.
	recordFormat = release.Format3
)

// Queue holds consecutively numbered records. The zero value is empty, and starts at number zero.
//
// Nothing that a Queue holds is overwritten, so a copy of it can be read while the original changes.
type Queue struct {
	// The records run from first up to next, which is not included.
	first, next uint64
	// sealed are the compressed blocks, and open is the one that is being filled. The oldest
	// block may begin with records that have been dropped.
	sealed      []block
	sealedBytes int
	open        block
}

// block holds records, each with its length before it.
type block struct {
	first uint64
	data  []byte
}

// StartingAt returns an empty queue whose first record will have the number.
func StartingAt(number uint64) Queue {
	return Queue{first: number, next: number, open: block{first: number}}
}

// First returns the number of the oldest record.
func (q *Queue) First() uint64 { return q.first }

// Next returns the number that the next record will have.
func (q *Queue) Next() uint64 { return q.next }

// Len counts the records.
func (q *Queue) Len() int { return int(q.next - q.first) }

// Memory returns the bytes that the queue holds.
func (q *Queue) Memory() int { return q.sealedBytes + cap(q.open.data) }

// Add appends the record that write encodes.
func (q *Queue) Add(write func(*codec.Writer)) {
	record := codec.Writer{Format: recordFormat}
	record.Data = make([]byte, 0, 128)
	write(&record)
	open := codec.NewWriter(q.open.data)
	open.Bytes(record.Data)
	q.open.data = open.Data
	q.next++
	if len(q.open.data) >= blockBytes {
		q.seal(compress(q.open.data))
	}
}

func (q *Queue) seal(compressed []byte) {
	q.sealed = append(q.sealed, block{q.open.first, compressed})
	q.sealedBytes += cap(compressed)
	q.open = block{first: q.next}
}

// end returns the number that follows the records of a sealed block.
func (q *Queue) end(index int) uint64 {
	if index+1 < len(q.sealed) {
		return q.sealed[index+1].first
	}
	return q.open.first
}

// KeepLast drops all but the last count records.
func (q *Queue) KeepLast(count int) {
	q.first = q.next - uint64(min(count, q.Len()))
	for len(q.sealed) > 0 && q.end(0) <= q.first {
		q.sealedBytes -= cap(q.sealed[0].data)
		q.sealed = slices.Clone(q.sealed[1:]) // frees the block, and leaves copies of the queue whole
	}
}

// Shrink drops the oldest records until the queue fits in so many bytes. It keeps the newest.
func (q *Queue) Shrink(memory int) {
	for q.Memory() > memory && len(q.sealed) > 0 && q.end(0) < q.next {
		q.KeepLast(int(q.next - q.end(0)))
	}
}

// Block describes the block of a record that the queue holds: how many records it has from that
// one on, and the memory that From takes to expand it.
func (q *Queue) Block(number uint64) (count, bytes int) {
	index := q.sealedWith(number)
	if index == len(q.sealed) {
		return int(q.next - number), 0
	}
	return int(q.end(index) - number), expandedBytes(q.sealed[index].data)
}

// sealedWith returns the index of a record's block, or the number of sealed blocks if it is in none.
func (q *Queue) sealedWith(number uint64) int {
	return sort.Search(len(q.sealed), func(i int) bool { return q.end(i) > number })
}

// From yields a reader of each record, from the one with the given number or else the oldest.
// A reader is valid until the next is yielded.
func (q *Queue) From(number uint64) iter.Seq[*codec.Reader] {
	from := max(number, q.first)
	return func(yield func(*codec.Reader) bool) {
		var expanded []byte
		for _, sealed := range q.sealed[q.sealedWith(from):] {
			expanded, _ = expand(expanded[:0], sealed.data) // Add made it, or Load checked it
			if !(block{sealed.first, expanded}).each(from, yield) {
				return
			}
		}
		q.open.each(from, yield)
	}
}

// each yields the records of an expanded block from a number on, and reports whether it got to the end.
func (b block) each(from uint64, yield func(*codec.Reader) bool) bool {
	records, record := codec.NewReader(b.data), new(codec.Reader)
	for number := b.first; records.Left() > 0; number++ {
		data := records.Bytes()
		if number < from {
			continue
		}
		*record = *codec.NewReader(data)
		record.Format = recordFormat
		if !yield(record) {
			return false
		}
	}
	return !records.Failed()
}

// Save writes the queue.
func (q *Queue) Save(w *codec.StreamWriter) {
	start := q.open.first
	if len(q.sealed) > 0 {
		start = q.sealed[0].first
	}
	w.Uint(start)
	w.Size(q.Len())
	w.Size(len(q.sealed))
	for _, sealed := range q.sealed {
		w.Bytes(sealed.data)
		w.Spill()
	}
	w.Bytes(q.open.data)
}

// Load reads what Save wrote. It calls check with each record and its number, oldest first, and
// fails the stream unless check reads the whole record without fault.
func Load(s *codec.Stream, check func(number uint64, record *codec.Reader)) Queue {
	q := StartingAt(codec.Next(s, (*codec.Reader).Uint))
	count := codec.Next(s, (*codec.Reader).Size)
	// admit numbers the records of an expanded block.
	admit := func(data []byte) {
		sound := block{data: data}.each(0, func(*codec.Reader) bool {
			q.next++
			return q.next != 0
		})
		if !sound {
			s.Fail()
		}
	}
	for range s.Count {
		compressed := bytes.Clone(codec.Next(s, (*codec.Reader).Bytes))
		expanded, err := expand(nil, compressed)
		if err != nil {
			s.Fail()
		}
		admit(expanded)
		q.seal(compressed)
	}
	q.open.data = bytes.Clone(codec.Next(s, (*codec.Reader).Bytes))
	admit(q.open.data)
	if s.Err() != nil || count > q.Len() {
		s.Fail()
		return Queue{}
	}
	q.KeepLast(count)
	number := q.first
	for record := range q.From(number) {
		check(number, record)
		if record.Finish() != nil {
			s.Fail()
			return Queue{}
		}
		number++
	}
	return q
}
