package peer

import (
	"io"
	"net"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// line is one direction of a network with a rate, a delay, and a queue that never drops.
type line struct {
	rate  int // bytes a second
	delay time.Duration
	cut   atomic.Bool
}

func (l *line) carry(from, to net.Conn) {
	type packet struct {
		data    []byte
		arrives time.Time
	}
	queue := make(chan packet, 1<<16)
	defer close(queue)
	go func() {
		defer to.Close()
		for p := range queue {
			time.Sleep(time.Until(p.arrives))
			if !l.cut.Load() {
				_, _ = to.Write(p.data)
			}
		}
	}()
	for free := time.Now(); ; {
		data := make([]byte, 16<<10)
		n, err := from.Read(data)
		if err != nil {
			return
		}
		free = time.Now().Add(max(time.Until(free), 0) + time.Duration(n)*time.Second/time.Duration(l.rate))
		queue <- packet{data[:n], free.Add(l.delay)}
	}
}

// overLine runs a test on a fake clock, with the dialling end of a link. The other end answers each
// stream with one byte, once it has read all of it.
func overLine(t *testing.T, l *line, test func(t *testing.T, s *session)) {
	// yamux keeps its timers in a pool, and none may pass between clocks.
	emptyPools := func() {
		runtime.GC()
		runtime.GC()
	}
	emptyPools()
	defer emptyPools()
	synctest.Test(t, func(t *testing.T) {
		near, nearLine := net.Pipe()
		far, farLine := net.Pipe()
		go l.carry(nearLine, farLine)
		go l.carry(farLine, nearLine)
		dialler, err := newSession(near, true)
		if err != nil {
			t.Fatal(err)
		}
		listener, err := newSession(far, false)
		if err != nil {
			t.Fatal(err)
		}
		go func() {
			for {
				stream, err := listener.Accept()
				if err != nil {
					return
				}
				go func() {
					defer stream.Close()
					_, _ = io.Copy(io.Discard, stream)
					_, _ = stream.Write([]byte{1})
				}()
			}
		}()
		test(t, dialler)
		_, _ = dialler.Close(), listener.Close()
		time.Sleep(time.Hour) // for the queues to empty
	})
}

// transfer sends that many bytes, and returns how long the answer took.
func transfer(t *testing.T, s *session, size int) time.Duration {
	began := time.Now()
	stream, err := s.Open()
	if err == nil {
		_, err = new(Network).pace(s, stream, "").Write(make([]byte, size))
		_ = stream.Close()
	}
	if err == nil {
		_, err = io.ReadFull(stream, make([]byte, 1))
	}
	if err != nil {
		t.Errorf("a transfer of %d bytes: %v", size, err)
	}
	return time.Since(began)
}

func TestSmallMessagesPassTheDataThatSaturatesALink(t *testing.T) {
	const writers, size = 45, 246_000
	// The clock is fake, but the order of goroutines still varies. A ping can overtake data, and so
	// misjudge the window for a while. With no window, a small message would wait for over 8 s.
	const longestWait = 15 * queueTarget
	for _, l := range []*line{{rate: 10e6 / 8, delay: time.Millisecond}, {rate: 100e6 / 8, delay: 40 * time.Millisecond}} {
		overLine(t, l, func(t *testing.T, s *session) {
			began := time.Now()
			var writing sync.WaitGroup
			var left atomic.Int32
			left.Store(writers)
			for range writers {
				writing.Go(func() {
					defer left.Add(-1)
					transfer(t, s, size)
				})
			}
			for left.Load() > 0 && !t.Failed() {
				if took := transfer(t, s, 100); took > 4*l.delay+longestWait {
					t.Errorf("at %d bytes a second, a small message took %v", l.rate, took)
				}
			}
			writing.Wait()
			// The window takes some round trips to open. If it never did, the fast line would take 7 s.
			if took, least := time.Since(began), writers*size*time.Second/time.Duration(l.rate); took > least*11/10+40*l.delay {
				t.Errorf("at %d bytes a second, the data took %v and need take only %v", l.rate, took, least)
			}
		})
	}
}

func TestALinkClosesWhenNothingArrivesAndNotWhenAPingIsLate(t *testing.T) {
	// A full window takes this line four seconds.
	l := &line{rate: leastWindow / 4}
	overLine(t, l, func(t *testing.T, s *session) {
		transfer(t, s, 4*leastWindow)
		l.cut.Store(true)
		time.Sleep((silentTicks + 2) * pingEvery)
		if !s.IsClosed() {
			t.Error("the link has outlived the line")
		}
	})
}
