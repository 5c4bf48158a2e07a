package snapshot

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble"
	"github.com/cockroachdb/pebble/vfs"

	"github.com/otnode/otnode/internal/durable"
	"github.com/otnode/otnode/internal/sched/wait"
)

// The store's directory holds a lock, and Pebble's files in a numbered directory.
// A salvage builds the next number under another name, so the highest is whole.
const (
	lockFile    = "LOCK"
	buildingDir = "next" + durable.Unfinished
	probeFile   = "probe" + durable.Unfinished
	// reopenEvery is the pause between tries at a store that cannot be written.
	reopenEvery = 500 * time.Millisecond
	// unreadableOpenings is how many openings in a row may each meet a failed read within
	// unreadableWithin. What cannot be read then counts as damaged.
	unreadableOpenings = 60
	unreadableWithin   = time.Minute
)

// database is one opening of Pebble. After a failed write or damage to its files
// it serves only reads, until reopen replaces it.
type database struct {
	*pebble.DB
	disk    *failStopFS
	corrupt atomic.Bool
	opened  time.Time
	// closed is guarded by Store.life.
	closed bool
	// uncertain holds the groups whose manifest in memory may not be the one on disk.
	uncertain sync.Map
}

var errReopened = errors.New("the snapshot store is being opened afresh")

func (d *database) writable() error {
	if err := d.disk.err(); err != nil {
		return fmt.Errorf("the snapshot store cannot be written: %w", err)
	}
	if d.corrupt.Load() {
		return errReopened
	}
	return nil
}

func (s *Store) openDatabase(name string) (*database, error) {
	d := &database{opened: time.Now()}
	d.disk = &failStopFS{FS: s.fs, spill: vfs.NewMem(), notify: func(err error) {
		s.log.Error("the snapshot store's disk has failed; it takes no snapshot until the disk works and has room", "error", err.Error())
		wait.Signal(s.failures)
	}}
	options := &pebble.Options{
		FS:                 d.disk,
		FormatMajorVersion: pebble.FormatVirtualSSTables,
		Logger:             logger{s.log},
		Cleaner:            deleter{},
		// A damaged table stops compactions, and no write may wait for one then.
		L0StopWritesThreshold: 1000,
		EventListener: &pebble.EventListener{BackgroundError: func(err error) {
			if !errors.Is(s.note(d, err), ErrDamaged) && d.disk.err() == nil {
				s.log.Error("snapshot store failed in the background", "error", err.Error())
			}
			time.Sleep(50 * time.Millisecond) // Pebble tries again at once
		}},
	}
	var err error
	if d.DB, err = pebble.Open(s.fs.PathJoin(s.dir, name), options); err != nil && d.disk.err() != nil && d.disk.readErr() == nil {
		// It has failed to write a table. Now that goes to memory, and reads can be served.
		d.disk.spill = vfs.NewMem()
		d.DB, err = pebble.Open(s.fs.PathJoin(s.dir, name), options)
	}
	return d, err
}

// note turns an error of Pebble's into ErrDamaged if it reports corruption, and starts a salvage.
func (s *Store) note(d *database, err error) error {
	if !pebble.IsCorruptionError(err) {
		return err
	}
	if !d.corrupt.Swap(true) {
		s.log.Error("a file of the snapshot store is damaged; what can be read is copied to a new store", "error", err.Error())
		wait.Signal(s.failures)
	}
	return fmt.Errorf("%w: %w", ErrDamaged, err)
}

func (s *Store) current() *database {
	s.life.RLock()
	defer s.life.RUnlock()
	return s.db
}

func (s *Store) read(d *database, do func() error) error {
	s.life.RLock()
	defer s.life.RUnlock()
	if d.closed {
		return errReopened
	}
	err := do()
	if unread := d.disk.readErr(); unread != nil {
		return unread
	}
	return s.note(d, err)
}

func (s *Store) write(d *database, do func() error) error {
	return s.read(d, func() error {
		if err := d.writable(); err != nil {
			return err
		}
		if err := do(); d.disk.err() == nil {
			return err
		}
		return d.writable()
	})
}

// newest finds the number of the directory in use, and removes all else that a
// crash has left.
func (s *Store) newest() (number int, _ error) {
	names, err := s.fs.List(s.dir)
	if err != nil {
		return 0, err
	}
	number = 1
	for _, name := range names {
		n, _ := strconv.Atoi(name)
		number = max(number, n)
	}
	// The older must not go before the newer is sure to stay.
	if err := s.syncDir(); err != nil {
		return number, err
	}
	for _, name := range names {
		if n, _ := strconv.Atoi(name); n > 0 && n < number || name == buildingDir || name == probeFile {
			err = errors.Join(err, s.fs.RemoveAll(s.fs.PathJoin(s.dir, name)))
		}
	}
	return number, err
}

func (s *Store) syncDir() error {
	dir, err := s.fs.OpenDir(s.dir)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

func (s *Store) openNewest() (*database, error) {
	number, err := s.newest()
	if err != nil {
		return nil, err
	}
	s.number = number
	if err := s.fs.MkdirAll(s.fs.PathJoin(s.dir, strconv.Itoa(number)), 0o700); err != nil {
		return nil, err
	}
	if err := s.syncDir(); err != nil {
		return nil, err
	}
	return s.openDatabase(strconv.Itoa(number))
}

// logger keeps Pebble's routine messages at debug level.
type logger struct{ log *slog.Logger }

func (l logger) Infof(format string, args ...any) {
	if l.log.Enabled(context.Background(), slog.LevelDebug) {
		l.log.Debug("pebble", "message", fmt.Sprintf(format, args...))
	}
}

// Fatalf must not return. Behind failStopFS, it means that a file has been taken away.
func (l logger) Fatalf(format string, args ...any) {
	panic("snapshot store: " + fmt.Sprintf(format, args...) + "; put the file back, or empty the data directory to rejoin as a new member")
}
