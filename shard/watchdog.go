package shard

import (
	"errors"
	"io"
	"sync"
	"time"

	"github.com/otnode/otnode/shard/internal/wal"
)

// A call to the disk has hung once it has lasted hangTicks ticks: about five seconds. Ticks are
// counted, not time, so that a process which was paused does not blame its disk.
const (
	watchdogTick = 250 * time.Millisecond
	hangTicks    = 20
)

// watchdog notices calls to the disk that do not return. Raft would not: a leader whose log hangs
// goes on sending heartbeats, and so is never replaced (hashicorp/raft#503).
type watchdog struct {
	mu    sync.Mutex
	calls map[*diskCall]bool
	// hung counts the calls that are hanging now, and hangs all that ever have.
	hung  int
	hangs uint64
}

type diskCall struct {
	ticks  int
	onHang func(error)
}

// watch times one call, until done is called. If it hangs, onHang is given an ErrDisk, unless it
// is nil.
func (w *watchdog) watch(onHang func(error)) (done func()) {
	call := &diskCall{onHang: onHang}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.calls == nil {
		w.calls = map[*diskCall]bool{}
	}
	w.calls[call] = true
	return func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		if delete(w.calls, call); call.ticks >= hangTicks {
			w.hung--
		}
	}
}

// tick reports whether the disk has just begun to hang.
func (w *watchdog) tick() (began bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	before := w.hung
	for call := range w.calls {
		if call.ticks++; call.ticks != hangTicks {
			continue
		}
		w.hung++
		w.hangs++
		if call.onHang != nil {
			call.onHang(errHung)
		}
	}
	return before == 0 && w.hung > 0
}

func (w *watchdog) counts() (hung int, hangs uint64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.hung, w.hangs
}

func (s *Store) checkDisk() {
	if s.logs.watchdog.tick() {
		// The log may be on the same disk, and must not hold the watchdog up.
		s.workers.Go(func() {
			s.config.Log.Error("the disk has not answered for 5 s; the replicas that write to it stop until it does")
		})
	}
}

// watchedFile times each read by itself, since reading a whole file may rightly take long. It
// tells a failed read from the end of the file by ErrUnreadable.
type watchedFile struct {
	io.ReaderAt
	watchdog *watchdog
}

func (f watchedFile) ReadAt(p []byte, offset int64) (int, error) {
	defer f.watchdog.watch(nil)()
	n, err := f.ReaderAt.ReadAt(p, offset)
	if err != nil && !errors.Is(err, io.EOF) {
		err = readFailure(err)
	}
	return n, err
}

// watchedSegment times the journal's own calls, which outlast the replicas that wait for them.
type watchedSegment struct {
	wal.File
	watchdog *watchdog
}

func (f watchedSegment) WriteAt(p []byte, offset int64) (int, error) {
	defer f.watchdog.watch(nil)()
	return f.File.WriteAt(p, offset)
}

func (f watchedSegment) Sync() error {
	defer f.watchdog.watch(nil)()
	return f.File.Sync()
}
