package shard

import (
	"fmt"
	"time"

	"github.com/otnode/otnode/internal/format/codec"
	"github.com/otnode/otnode/internal/sched/wait"
)

// journalRecord is one change to one group's log, as the journal holds it: the kind, the group,
// and then the head and the entries as the group's file will hold them.
type journalRecord struct {
	kind    uint64
	group   string
	head    head
	entries []entryRecord
}

const (
	// changeRecord replaces the head, and adds its entries at the end of the log.
	changeRecord = iota + 1
	// createRecord is the same for a new log. It voids the group's earlier records and its file.
	createRecord
	// flushedRecord voids the group's earlier records, because its file has gone beyond them.
	flushedRecord
)

func (j journalRecord) encode() []byte {
	size := 160
	for _, entry := range j.entries {
		size += 4 + len(entry.data)
	}
	w := codec.NewWriter(make([]byte, 0, size))
	w.Uint(j.kind)
	w.Text(j.group)
	w.Bytes(j.head.encode())
	w.Size(len(j.entries))
	for _, entry := range j.entries {
		w.Bytes(entry.data)
	}
	return w.Data
}

// decodeJournalRecord returns entries that share the data's bytes.
func decodeJournalRecord(data []byte) (j journalRecord, err error) {
	r := codec.NewReader(data)
	j.kind, j.group = r.Uint(), r.Text()
	if j.kind < changeRecord || j.kind > flushedRecord {
		return j, fmt.Errorf("a record is of kind %d, which this release does not know", j.kind)
	}
	if j.head, err = decodeHead(r.Bytes()); err != nil {
		return j, err
	}
	for left := uint64(r.Length()); left > 0; left-- {
		entry := entryRecord{j.head.last.Index + 1 - left, r.Bytes()}
		if _, err := decodeEntry(entry.index, entry.data); err != nil {
			return j, err
		}
		j.entries = append(j.entries, entry)
	}
	return j, r.Finish()
}

// The journal is trimmed when it reaches trimSegments, and otherwise trimAfter after its
// first record. That bounds its size and the buffers' memory. Once a replica has been removed
// the wait is only trimAfterRemove, which frees the space of its entries.
const (
	trimTick        = time.Second
	trimAfter       = 30 * time.Second
	trimAfterRemove = 3 * time.Second
)

// trimSegments returns the size at which the journal is trimmed. A trim syncs the file of each log
// that has changed, so a node with few logs in use can afford to trim sooner.
func (s *logSet) trimSegments() int {
	const least, most, logsPerSegment = 2, 8, 4
	s.mu.Lock()
	defer s.mu.Unlock()
	return min(least+len(s.buffers)/logsPerSegment, most)
}

// journalTrimmer returns the periodic step that trims the journal.
func (s *Store) journalTrimmer(now func() time.Time) func() {
	empty, failing := now(), false
	return func() {
		segments, after := s.logs.journal.Segments(), trimAfter
		if s.logs.removed.Load() {
			after = trimAfterRemove
		}
		if segments > 0 && segments < s.logs.trimSegments() && now().Sub(empty) < after {
			return
		}
		var err error
		if segments > 0 {
			err = s.logs.trim()
		}
		if err != nil && !failing {
			s.config.Log.Warn("cannot bring every log file up to date; the journal grows until that succeeds", "error", err)
		}
		if failing = err != nil; failing {
			wait.Pause(s.ctx, retryDisk)
		} else {
			empty = now()
		}
	}
}
