package shard

import (
	"cmp"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/otnode/otnode/internal/durable"
	"github.com/otnode/otnode/shard/internal/wal"
)

const (
	logSuffix = ".log"
	// damagedSuffix ends the name of an empty file, which says that the log beside it has lost changes.
	damagedSuffix = ".damaged"
	journalDir    = "journal"
)

// logSet is the logs of all of a node's groups.
//
// Each group has a raft-boltdb file. A change is synced first to the node's one journal, where it
// shares that sync with other groups, and reaches the file later and in bulk. A node that stops
// cleanly leaves no journal.
type logSet struct {
	dir     string
	journal *wal.Journal
	// allowed reports whether the journal may be used. Once it has been, inUse is set for good.
	allowed func() bool
	inUse   atomic.Bool
	// removed is set if a log has been removed since the last trim began.
	removed atomic.Bool
	dirSync durable.SharedSync
	// watchdog times the calls to the disk, those to the snapshot store too.
	watchdog watchdog

	mu      sync.Mutex
	buffers map[string]*logBuffer
	damaged map[string]bool
}

// openLogs replays the journal into memory, and returns the names of the groups that have a log.
func openLogs(config Config) (_ *logSet, names []string, _ error) {
	dir, wrap := config.Dir, config.wrapJournal
	if err := durable.MkdirAll(dir); err != nil {
		return nil, nil, err
	}
	files, err := durable.Tidy(dir, "")
	if err != nil {
		return nil, nil, err
	}
	s := &logSet{dir: dir, allowed: config.Sharing, buffers: map[string]*logBuffer{}, damaged: map[string]bool{}}
	held := map[string]bool{}
	for _, file := range files {
		if name, ok := strings.CutSuffix(file, logSuffix); ok {
			names, held[name] = append(names, name), true
		} else if name, ok := strings.CutSuffix(file, damagedSuffix); ok {
			s.damaged[name] = true
		}
	}
	replay := func(data []byte) error {
		record, err := decodeJournalRecord(data)
		// A group that has no file was removed, or its create did not finish.
		if err == nil && held[record.group] && !s.damaged[record.group] {
			s.replay(record)
		}
		return err
	}
	watched := func(file wal.File) wal.File {
		if wrap != nil {
			file = wrap(file)
		}
		return watchedSegment{file, &s.watchdog}
	}
	s.journal, err = wal.Open(config.journalPath(), watched, replay)
	if config.givesUpJournal(err) {
		config.Log.Error("any replica may have lost entries or votes with the journal, so all count as damaged", "error", err)
		clear(s.buffers)
		err = s.setJournalAside(config, names)
		if err == nil {
			s.journal, err = wal.Open(config.journalPath(), watched, replay)
		}
	}
	if err != nil {
		return nil, nil, fmt.Errorf("open the journal: %w", adviseOnJournal(err))
	}
	if config.AcceptJournalLoss {
		if err := s.salvage(config, names); err != nil {
			s.journal.Close()
			return nil, nil, fmt.Errorf("go on without the damaged journal: %w", err)
		}
	}
	s.inUse.Store(s.journal.Segments() > 0)
	return s, names, nil
}

func (s *logSet) replay(r journalRecord) {
	if r.kind != changeRecord {
		delete(s.buffers, r.group)
	}
	if r.kind != flushedRecord {
		b := s.buffer(r.group)
		b.unbuilt = b.unbuilt || r.kind == createRecord
		b.apply(r.head, r.entries)
	}
}

func (s *logSet) path(name string) string { return filepath.Join(s.dir, name+logSuffix) }

func (s *logSet) journaling() bool {
	if !s.inUse.Load() && s.allowed != nil && s.allowed() {
		s.inUse.Store(true)
	}
	return s.inUse.Load()
}

// syncJournal returns nil once all of the journal's records are on disk, those that Open found too.
func (s *logSet) syncJournal() error {
	if !s.journaling() {
		return nil
	}
	defer s.watchdog.watch(nil)()
	if err := s.journal.Sync(); err != nil {
		return diskFailure(err)
	}
	return nil
}

// buffer returns a group's buffer, or a new one that has no head and nothing to flush.
func (s *logSet) buffer(name string) *logBuffer {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.buffers[name] == nil {
		s.buffers[name] = &logBuffer{logs: s, name: name}
	}
	return s.buffers[name]
}

// lock returns a group's buffer, with its flushing lock held.
func (s *logSet) lock(name string) *logBuffer {
	for {
		b := s.buffer(name)
		if b.flushing.Lock(); s.buffer(name) == b {
			return b
		}
		b.flushing.Unlock()
	}
}

// forgetIfFlushed drops a buffer that is of no more use. The caller holds b.flushing.
func (s *logSet) forgetIfFlushed(b *logBuffer) {
	if b.owner != nil || !b.isFlushed() {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.buffers[b.name] == b {
		delete(s.buffers, b.name)
	}
}

// create makes a log for a group that has none. A crash leaves the whole log or none.
func (s *logSet) create(name string, h head, entries []entryRecord) error {
	b := s.lock(name)
	defer b.flushing.Unlock()
	defer s.forgetIfFlushed(b)
	if err := s.unmarkDamaged(name); err != nil {
		return err
	}
	if !s.journaling() {
		return createLog(s.path(name), h, entries)
	}
	// The record goes first, since it voids those of any earlier replica. The empty file says
	// that there is a replica, even if the journal is lost.
	batch := s.journal.Append(journalRecord{createRecord, name, h, entries}.encode())
	if err := batch.Wait(); err != nil {
		return err
	}
	if err := cmp.Or(os.WriteFile(s.path(name), nil, 0o600), s.dirSync.Sync(s.dir)); err != nil {
		_ = os.Remove(s.path(name))
		return err
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.apply(h, entries)
	b.batch.Store(batch)
	b.unbuilt = true
	b.fresh.Store(true)
	return nil
}

// isFresh reports whether a log is all in the journal, and has not been opened yet.
func (s *logSet) isFresh(name string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.buffers[name] != nil && s.buffers[name].fresh.Load()
}

// open checks a group's log and opens it. For resync, see openLog.
func (s *logSet) open(name string, resync bool, failed func(error)) (*replicaLog, error) {
	b := s.lock(name)
	defer b.flushing.Unlock()
	defer s.forgetIfFlushed(b)
	s.mu.Lock()
	damaged := s.damaged[name]
	s.mu.Unlock()
	if damaged {
		return nil, damagedLog("changes to it were lost to damage in its file or in the node's journal")
	}
	if resync {
		// A flushedRecord may be in the kernel's cache alone. Without it, a replay would take back
		// entries that the replica is about to acknowledge.
		if err := s.syncJournal(); err != nil {
			return nil, err
		}
	}
	if !b.fresh.Swap(false) || !b.unbuilt {
		if err := b.flush(); err != nil {
			return nil, err
		}
		b.batch.Store(nil) // it may have failed, which the flush has made good
		if err := b.openFile(resync); err != nil {
			return nil, err
		}
		b.mu.Lock()
		b.flushed = new(b.file.Load().head)
		b.head.Store(b.flushed)
		b.mu.Unlock()
	}
	b.owner = &replicaLog{logBuffer: b, failed: failed, ended: make(chan struct{})}
	return b.owner, nil
}

// remove deletes a group's file, which voids its records in the journal.
func (s *logSet) remove(name string) error {
	b := s.lock(name)
	defer b.flushing.Unlock()
	defer s.forgetIfFlushed(b)
	if err := durable.Remove(s.path(name)); err != nil {
		return err
	}
	b.gone = true
	s.removed.Store(true)
	return s.unmarkDamaged(name)
}

func (s *logSet) damagedPath(name string) string { return filepath.Join(s.dir, name+damagedSuffix) }

func (s *logSet) markDamaged(names ...string) error {
	s.mu.Lock()
	for _, name := range names {
		s.damaged[name] = true
	}
	s.mu.Unlock()
	for _, name := range names {
		if err := os.WriteFile(s.damagedPath(name), nil, 0o600); err != nil {
			return err
		}
	}
	return s.dirSync.Sync(s.dir)
}

func (s *logSet) unmarkDamaged(name string) error {
	s.mu.Lock()
	marked := s.damaged[name]
	s.mu.Unlock()
	if !marked {
		return nil
	}
	if err := durable.Remove(s.damagedPath(name)); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.damaged, name)
	return nil
}

// trim flushes every log, and then drops the journal's records. It goes from one file to the next,
// so that the journal's own syncs seldom have to wait. Calls must not overlap.
func (s *logSet) trim() error {
	s.removed.Store(false)
	return s.journal.Trim(func() (failure error) {
		s.mu.Lock()
		buffers := slices.Collect(maps.Values(s.buffers))
		s.mu.Unlock()
		for _, b := range buffers {
			b.flushing.Lock()
			err := b.flush()
			if b.owner != nil {
				_ = b.owner.fail(err)
			}
			if !b.gone {
				failure = cmp.Or(failure, err)
			}
			s.forgetIfFlushed(b)
			b.flushing.Unlock()
		}
		return failure
	})
}

// close leaves the journal only if it cannot be trimmed. No log may be open.
func (s *logSet) close() error {
	defer s.journal.Close()
	return s.trim()
}
