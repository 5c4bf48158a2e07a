package peer

import (
	"io"
	"net"
	"sync/atomic"
	"time"

	"github.com/hashicorp/yamux"
)

const (
	// Each end of a link pings every pingEvery, and closes the link once nothing at all has arrived
	// for silentTicks of those, which ends every call that waits on a frozen or cut-off peer.
	// A late answer closes nothing: it may only be queued behind data. Ticks are counted, not time,
	// so that a process which was paused does not blame its peer.
	pingEvery   = 500 * time.Millisecond
	silentTicks = 5
	// stallTimeout bounds a transfer that makes no progress.
	stallTimeout = 30 * time.Second
)

// session is one end of a link's multiplexed connection.
type session struct {
	*yamux.Session
	conn   *listened
	window *window
}

func newSession(conn net.Conn, dialled bool) (*session, error) {
	config := yamux.DefaultConfig()
	config.LogOutput = io.Discard
	config.EnableKeepAlive = false
	config.ConnectionWriteTimeout = stallTimeout
	config.StreamCloseTimeout = stallTimeout
	begin := yamux.Server
	if dialled {
		begin = yamux.Client
	}
	s := &session{conn: &listened{Conn: conn}}
	var err error
	if s.Session, err = begin(&wholeFrames{Conn: s.conn}, config); err != nil {
		return nil, err
	}
	s.window = newWindow(s.Session)
	go s.closeWhenSilent()
	return s, nil
}

// closeWhenSilent returns once the session is closed.
func (s *session) closeWhenSilent() {
	ticker := time.NewTicker(pingEvery)
	defer ticker.Stop()
	for silent := 0; silent < silentTicks; {
		// An end that hears nothing falls silent too, so that both notice a cut in one direction.
		if silent < 2 {
			go s.window.probe()
		}
		select {
		case <-ticker.C:
		case <-s.CloseChan():
			return
		}
		silent++
		if s.conn.heard.Swap(false) {
			silent = 0
		}
	}
	_ = s.Close()
}

// listened is a connection that notes when bytes arrive.
type listened struct {
	net.Conn
	heard atomic.Bool
}

func (c *listened) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if n > 0 {
		c.heard.Store(true)
	}
	return n, err
}
