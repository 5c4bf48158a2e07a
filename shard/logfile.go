package shard

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/hashicorp/raft"
	"go.etcd.io/bbolt"
)

// logFile is a replica's entries, term and vote, in a Bolt file that is synced at
// every change. It is a raft.LogStore. After its first failure it does nothing more:
// a sync that is tried again may succeed without having written anything.
type logFile struct {
	db   *bbolt.DB
	file *os.File
	// failed hears of the first failure, which is ErrDamaged or ErrDisk, before any
	// caller does.
	failed func(error)

	writing sync.Mutex
	head    atomic.Pointer[head]
	failing sync.Once
	failure atomic.Pointer[error]
	// panicked is set if Bolt may hold its locks for good.
	panicked atomic.Bool
}

// openLog checks a log and opens it.
//
// With resync it first writes the description of the last commit again. A process
// that was killed before its sync, or whose sync failed, leaves that in the kernel's
// cache alone, where it looks like any other.
func openLog(path string, resync bool, failed func(error)) (*logFile, error) {
	// A log that has gone must never come back empty.
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, damagedLog("the file is gone")
	} else if err != nil {
		return nil, diskFailure(err)
	}
	h, err := prepareLog(file, resync)
	if err != nil {
		_ = file.Close()
		return nil, err
	}
	return openBolt(file, h, false, failed)
}

func prepareLog(file *os.File, resync bool) (head, error) {
	info, err := file.Stat()
	if err != nil {
		return head{}, diskFailure(err)
	}
	h, err := verifyLog(file, info.Size())
	switch {
	case err != nil:
		return h, damagedLog(err)
	case h.divergent:
		return h, ErrDivergent
	case !resync:
		return h, nil
	}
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
// created, and is no log until it is renamed, goes without syncs.
func openBolt(file *os.File, h head, creating bool, failed func(error)) (*logFile, error) {
	db, err := bbolt.Open(file.Name(), 0o600, &bbolt.Options{
		NoSync: creating, NoGrowSync: creating, NoFreelistSync: true, FreelistType: bbolt.FreelistMapType,
		PageSize: pageSize, Timeout: time.Second,
		OpenFile: func(string, int, os.FileMode) (*os.File, error) { return file, nil },
	})
	if err != nil {
		return nil, diskFailure(err)
	}
	l := &logFile{db: db, file: file, failed: failed}
	l.head.Store(&h)
	return l, nil
}

func damagedLog(cause any) error { return fmt.Errorf("%w: its log: %v", ErrDamaged, cause) }

func (l *logFile) close() error {
	// A request that is still under way is refused, and that is no fault of the disk's.
	l.failing.Do(func() { l.failure.Store(new(fs.ErrClosed)) })
	if l.panicked.Load() {
		// The mapping stays, and would keep the lock.
		return errors.Join(syscall.Flock(int(l.file.Fd()), syscall.LOCK_UN), l.file.Close())
	}
	return l.db.Close()
}

func (l *logFile) err() error {
	if failure := l.failure.Load(); failure != nil {
		return *failure
	}
	return nil
}

func (l *logFile) fail(err error) error {
	l.failing.Do(func() {
		l.failed(err)
		l.failure.Store(&err)
	})
	return l.err()
}

// transact turns what a file that is damaged while open does to Bolt into an error.
func (l *logFile) transact(writable bool, do func(*bbolt.Tx) error) (err error) {
	if err := l.err(); err != nil {
		return err
	}
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			l.panicked.Store(true)
			err = damagedLog(cause)
		}
		if err != nil && !errors.Is(err, ErrDamaged) {
			err = diskFailure(err)
		}
		if err != nil {
			err = l.fail(err)
		}
	}()
	tx, err := l.db.Begin(writable)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }() // after a commit it does nothing
	if err := do(tx); err != nil || !writable {
		return err
	}
	return tx.Commit()
}

// change alters the head and the entries in one commit.
func (l *logFile) change(alter func(h *head, entries *bbolt.Bucket) error) error {
	l.writing.Lock()
	defer l.writing.Unlock()
	h := *l.head.Load()
	err := l.transact(true, func(tx *bbolt.Tx) error {
		heads := tx.Bucket(headBucket)
		if !bytes.Equal(heads.Get(headKey), h.encode()) {
			return damagedLog("it is not as it was last written")
		}
		if err := alter(&h, tx.Bucket(entriesBucket)); err != nil {
			return err
		}
		return heads.Put(headKey, h.encode())
	})
	if err == nil {
		l.head.Store(&h)
	}
	return err
}

func (l *logFile) changeHead(alter func(*head)) error {
	return l.change(func(h *head, _ *bbolt.Bucket) error { alter(h); return nil })
}

func (l *logFile) FirstIndex() (uint64, error) { return l.head.Load().first, nil }

func (l *logFile) LastIndex() (uint64, error) { return l.head.Load().last.Index, nil }

func (l *logFile) GetLog(index uint64, entry *raft.Log) error {
	for sure := false; l.head.Load().holds(index); sure = true {
		found := false
		err := l.transact(false, func(tx *bbolt.Tx) error {
			record := tx.Bucket(entriesBucket).Get(entryKey(index))
			if record == nil && !sure {
				return nil
			}
			stored, err := decodeEntry(index, record)
			if err != nil {
				return damagedLog(err)
			}
			*entry, found = cloneEntry(stored), true
			return nil
		})
		if found || err != nil {
			return err
		}
		// It may just have been deleted. Look again, with the head held still.
		l.writing.Lock()
		defer l.writing.Unlock()
	}
	return raft.ErrLogNotFound
}

func (l *logFile) StoreLog(entry *raft.Log) error { return l.StoreLogs([]*raft.Log{entry}) }

func (l *logFile) StoreLogs(entries []*raft.Log) error {
	return l.change(func(h *head, bucket *bbolt.Bucket) error {
		bucket.FillPercent = 1 // keys only rise
		for _, entry := range entries {
			if h.first != 0 && entry.Index != h.last.Index+1 {
				return fmt.Errorf("entry %d cannot follow entry %d", entry.Index, h.last.Index)
			}
			if err := bucket.Put(entryKey(entry.Index), encodeEntry(entry)); err != nil {
				return err
			}
			h.first, h.last = cmp.Or(h.first, entry.Index), Position{entry.Term, entry.Index}
		}
		return nil
	})
}

// DeleteRange takes entries from either end of the log.
func (l *logFile) DeleteRange(from, to uint64) error {
	return l.change(func(h *head, bucket *bbolt.Bucket) error {
		from, to = max(from, h.first), min(to, h.last.Index)
		switch {
		case h.first == 0 || from > to:
			return nil
		case from == h.first && to == h.last.Index:
			h.first, h.last = 0, Position{}
		case from == h.first:
			h.first = to + 1
		case to == h.last.Index:
			last, err := decodeEntry(from-1, bucket.Get(entryKey(from-1)))
			if err != nil {
				return damagedLog(err)
			}
			h.last = Position{last.Term, last.Index}
		default:
			return fmt.Errorf("entries %d to %d are in the middle of the log", from, to)
		}
		for index := from; index <= to; index++ {
			if err := bucket.Delete(entryKey(index)); err != nil {
				return err
			}
		}
		return nil
	})
}
