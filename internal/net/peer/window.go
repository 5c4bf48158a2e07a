package peer

import (
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/yamux"

	"github.com/otnode/otnode/internal/sched/wait"
)

const (
	// queueTarget is how long data may queue on its way, and so delay a heartbeat behind it.
	queueTarget = 100 * time.Millisecond
	// A window stays within these sizes. The least takes queueTarget at 10 Mbit/s.
	leastWindow = 128 << 10
	mostWindow  = 32 << 20
	// piecesPerWindow is the number of pieces in which a window's worth of data is sent and acknowledged.
	piecesPerWindow = 4
	// smallWrite is the size up to which a write needs no room in the window, as for a vote or a probe.
	smallWrite = 2 << 10
)

// window bounds the bytes that all streams of a session have on their way to the peer. The rest
// wait here, where small messages can pass them. In the buffers of TCP and of a slow network they
// would hold up everything for seconds.
//
// The acknowledgement is yamux's ping, which the peer answers once it has read all before it. The
// window follows the link's rate, so a fast link is not slowed however long it is.
type window struct {
	session *yamux.Session
	// turn is held by the one writer that waits for room. Writers get it in order of arrival.
	turn chan struct{}
	// freed tells that writer of an acknowledgement.
	freed chan struct{}

	mu   sync.Mutex
	size int
	// sent counts the bytes that have been let through. Of these, probed are followed by a ping,
	// and acknowledged by one that has been answered.
	sent, probed, acknowledged int64
	// filled is set if a writer has waited since the window last grew.
	filled bool
	// fastest is the least round trip so far, which is taken to have met no queue.
	fastest time.Duration
}

func newWindow(session *yamux.Session) *window {
	return &window{session: session, turn: make(chan struct{}, 1), freed: make(chan struct{}, 1), size: leastWindow, fastest: stallTimeout}
}

// take waits until there is room, and returns how many of the wanted bytes may be written now.
func (w *window) take(wanted int) (int, error) {
	w.turn <- struct{}{}
	defer func() { <-w.turn }()
	for {
		if granted := w.tryTake(wanted); granted > 0 {
			return granted, nil
		}
		select {
		case <-w.freed:
		case <-w.session.CloseChan():
			return 0, yamux.ErrSessionShutdown
		}
	}
}

func (w *window) tryTake(wanted int) (granted int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	piece := w.size / piecesPerWindow
	if w.sent-w.probed >= int64(piece) {
		w.probed = w.sent
		go w.probe()
	}
	if w.sent-w.acknowledged >= int64(w.size) {
		w.filled = true
		return 0
	}
	granted = min(wanted, piece)
	w.sent += int64(granted)
	return granted
}

// probe pings the peer, frees the room of all that was sent before, and fits the window to the
// time that this took.
func (w *window) probe() {
	w.mu.Lock()
	sent, onTheWay := w.sent, w.sent-w.acknowledged
	w.mu.Unlock()
	began := time.Now()
	if _, err := w.session.Ping(); err != nil {
		_ = w.session.Close() // nothing has got through for stallTimeout
		return
	}
	took := max(time.Since(began), time.Microsecond)

	w.mu.Lock()
	defer w.mu.Unlock()
	w.acknowledged = max(w.acknowledged, sent)
	w.fastest = min(w.fastest, took)
	allowed := w.fastest + queueTarget
	fitting := int(min(float64(onTheWay)*allowed.Seconds()/took.Seconds(), mostWindow))
	if took > allowed {
		w.size = max(min(w.size, fitting), leastWindow)
	} else if w.filled {
		w.size = min(max(w.size, fitting), 2*w.size)
		w.filled = false
	}
	wait.Signal(w.freed)
}

// pacedStream is a stream whose large writes keep within its session's window.
type pacedStream struct {
	net.Conn
	window   *window
	deadline atomic.Pointer[time.Time]
}

func (s *pacedStream) SetDeadline(t time.Time) error {
	s.deadline.Store(&t)
	return s.Conn.SetDeadline(t)
}

func (s *pacedStream) Write(p []byte) (written int, _ error) {
	if len(p) <= smallWrite {
		return s.Conn.Write(p)
	}
	for written < len(p) {
		if deadline := s.deadline.Load(); deadline != nil && !deadline.IsZero() && time.Now().After(*deadline) {
			return written, os.ErrDeadlineExceeded
		}
		granted, err := s.window.take(len(p) - written)
		if err != nil {
			return written, err
		}
		n, err := s.Conn.Write(p[written:][:granted])
		written += n
		if err != nil {
			return written, err
		}
	}
	return written, nil
}
