package shard

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime/debug"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"go.etcd.io/bbolt"

	"github.com/otnode/otnode/internal/durable"
	"github.com/otnode/otnode/internal/inject"
)

// logFile is a replica's entries, term and vote, in raft-boltdb. After its first failure it does
// nothing more: a sync that is tried again may succeed without having written anything.
//
// Records may be read at any time, but commits must not overlap.
type logFile struct {
	bolt *raftboltdb.BoltStore
	file *os.File
	// head is the one that was last committed.
	head    head
	failure atomic.Pointer[error]
	// panicked is set if Bolt may hold its locks for good.
	panicked atomic.Bool
}

// createLog builds the file under another name, so that a crash leaves a whole log or none.
func createLog(path string, h head, entries []entryRecord) error {
	defer os.Remove(path + durable.Unfinished)
	if err := cmp.Or(os.WriteFile(path+durable.Unfinished, nil, 0o600), buildLog(path+durable.Unfinished, h, entries)); err != nil {
		return err
	}
	return durable.Finish(path+durable.Unfinished, path)
}

// emptyLog is the content of a Bolt file with no records, once one has been made. Copying it saves
// the sync that Bolt always spends on a new file.
var emptyLog atomic.Pointer[[]byte]

// buildLog replaces the content of a file with a whole log, at the cost of one sync.
func buildLog(path string, h head, entries []entryRecord) error {
	file, err := openExisting(path, os.O_TRUNC)
	if err != nil {
		return err
	}
	empty := emptyLog.Load()
	if empty != nil {
		if _, err := file.Write(*empty); err != nil {
			_ = file.Close()
			return diskFailure(err)
		}
	}
	l, err := openBolt(file, h, true)
	if err != nil {
		return err
	}
	if empty == nil {
		if content, err := os.ReadFile(path); err == nil {
			emptyLog.Store(&content)
		}
	}
	if err := cmp.Or(l.store(h, entries), file.Sync(), l.close()); err != nil {
		return diskFailure(err)
	}
	return nil
}

// openExisting creates no file: a log that has gone must never come back empty.
func openExisting(path string, flags int) (*os.File, error) {
	file, err := os.OpenFile(path, os.O_RDWR|flags, 0)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, damagedLog("the file is gone")
	} else if err != nil {
		return nil, diskFailure(err)
	}
	return file, nil
}

// openLog checks a log and opens it.
//
// With resync it first rewrites and syncs Bolt's meta pages. If the last process was killed before
// its sync, or that sync failed, they may be in the kernel's cache alone, and nothing shows it.
func openLog(path string, resync bool, w *watchdog) (*logFile, error) {
	opened := w.watch(nil)
	file, err := openExisting(path, 0)
	if opened(); err != nil {
		return nil, err
	}
	h, err := prepareLog(file, resync, w)
	if err != nil {
		_ = file.Close()
		return nil, err
	}
	defer w.watch(nil)()
	return openBolt(file, h, false)
}

func prepareLog(file *os.File, resync bool, w *watchdog) (head, error) {
	info, err := file.Stat()
	if err != nil {
		return head{}, diskFailure(err)
	}
	h, err := verifyLog(watchedFile{file, w}, info.Size())
	switch {
	case errors.Is(err, ErrUnreadable):
		return h, err
	case err != nil:
		return h, damagedLog(err)
	case h.divergent:
		return h, ErrDivergent
	case !resync:
		return h, nil
	}
	defer w.watch(nil)()
	metas := make([]byte, 2*pageSize)
	if _, err = file.ReadAt(metas, 0); err == nil {
		_, err = file.WriteAt(metas, 0)
	}
	if err = cmp.Or(err, file.Sync()); err != nil {
		return h, diskFailure(err)
	}
	return h, nil
}

// openBolt takes the file over. The freelist is rebuilt on opening rather than
// rewritten at every commit (hashicorp/consul#12141). Only a file that is being
// built, and is no log until it is whole, goes without syncs.
func openBolt(file *os.File, h head, creating bool) (*logFile, error) {
	bolt, err := raftboltdb.New(raftboltdb.Options{Path: file.Name(), NoSync: creating, MsgpackUseNewTimeFormat: true, BoltOptions: &bbolt.Options{
		NoGrowSync: creating, NoFreelistSync: true, FreelistType: bbolt.FreelistMapType,
		PageSize: pageSize, Timeout: time.Second,
		OpenFile: func(string, int, os.FileMode) (*os.File, error) { return file, nil },
	}})
	if err != nil {
		return nil, diskFailure(err)
	}
	return &logFile{bolt: bolt, file: file, head: h}, nil
}

func damagedLog(cause any) error { return fmt.Errorf("%w: its log: %v", ErrDamaged, cause) }

func (l *logFile) close() error {
	l.failure.CompareAndSwap(nil, new(fs.ErrClosed))
	if l.panicked.Load() {
		// The mapping stays, and would keep the lock.
		return errors.Join(syscall.Flock(int(l.file.Fd()), syscall.LOCK_UN), l.file.Close())
	}
	return l.bolt.Close()
}

// guard runs a call to Bolt, and turns an error, a panic or a memory fault into the log's failure.
func (l *logFile) guard(do func() error) (err error) {
	if failure := l.failure.Load(); failure != nil {
		return *failure
	}
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			l.panicked.Store(true)
			err = damagedLog(cause)
			// A failed read of the mapped file is a memory fault. The next opening checks for damage.
			if _, isFault := cause.(interface{ Addr() uintptr }); isFault {
				err = readFailure(errors.New("a page of its log is out of reach"))
			}
		}
		if err != nil && !errors.Is(err, ErrDamaged) && !errors.Is(err, ErrDisk) {
			err = diskFailure(err)
		}
		if err != nil {
			l.failure.CompareAndSwap(nil, new(err))
		}
	}()
	return do()
}

// record returns the stored record with that index, or nil.
func (l *logFile) record(index uint64) ([]byte, error) {
	var stored raft.Log
	err := l.guard(func() error {
		if err := l.bolt.GetLog(index, &stored); err != nil && !errors.Is(err, raft.ErrLogNotFound) {
			return damagedLog(err)
		}
		return nil
	})
	return stored.Data, err
}

// commit stores a head and entries in one synced transaction. If the head no longer counts some
// entries, their records go next, with any that a crash has left beyond them.
func (l *logFile) commit(h head, entries []entryRecord) error {
	return l.guard(func() error {
		// Bolt goes back a commit if the last one's page is damaged, even while it is open.
		before := l.head
		if stored, err := l.record(headIndex); err != nil || !bytes.Equal(stored, before.encode()) {
			return cmp.Or(err, damagedLog("it is not as it was last written"))
		}
		err := l.store(h, entries)
		if err == nil && before.first != 0 && h.first > before.first {
			err = l.bolt.DeleteRange(0, h.first-1)
		}
		if err == nil && h.last.Index < before.last.Index {
			err = l.bolt.DeleteRange(h.last.Index+1, headIndex-1)
		}
		return err
	})
}

func (l *logFile) store(h head, entries []entryRecord) error {
	inject.DiskWrite()
	records := make([]*raft.Log, 0, len(entries)+1)
	for _, entry := range entries {
		records = append(records, wrap(entry.index, entry.data))
	}
	if err := l.bolt.StoreLogs(append(records, wrap(headIndex, h.encode()))); err != nil {
		return err
	}
	l.head = h
	return nil
}
