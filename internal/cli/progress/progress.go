// Package progress shows on a terminal that long work is going on. It writes
// nothing to a file or a pipe, nothing for short work, and leaves nothing behind.
package progress

import (
	"context"
	"fmt"
	"io"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"

	"github.com/otnode/otnode/internal/cli/display"
	"github.com/otnode/otnode/internal/sched/pace"
)

// interval is both the time between drawings and the wait for the first.
const interval = 250 * time.Millisecond

// Meter shows one task at a time. Only its own goroutine draws, so work that
// outlives Stop cannot write over what is printed next.
type Meter struct {
	task    atomic.Pointer[task]
	cancel  context.CancelFunc
	stopped chan struct{}

	// mu guards the line on the terminal.
	mu    sync.Mutex
	w     io.Writer
	drawn bool
}

type task struct {
	label string
	// total is 0 for work of unknown size.
	total int64
	// pairs is 0 unless the work is a solve. Then done counts the pairs that were screened.
	pairs float64
	done  atomic.Int64
	began time.Time
	bar   *progressbar.ProgressBar
}

// IsFile reports whether what is written to w is sure not to reach a terminal.
func IsFile(w io.Writer) bool {
	f, ok := w.(*os.File)
	if !ok || isTerminal(f) {
		return false
	}
	info, err := f.Stat()
	return err == nil && info.Mode()&(os.ModeNamedPipe|os.ModeSocket) == 0
}

func isTerminal(stream any) bool {
	f, ok := stream.(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}

// Start begins to show a task of unknown size, unless the label is empty. The
// caller stops the meter before anything else is written to the terminal.
func Start(w io.Writer, label string) *Meter {
	if !isTerminal(w) || os.Getenv("TERM") == "dumb" {
		w = nil
	}
	return start(w, label)
}

func start(w io.Writer, label string) *Meter {
	ctx, cancel := context.WithCancel(context.Background())
	m := &Meter{w: w, cancel: cancel, stopped: make(chan struct{})}
	if label != "" {
		m.task.Store(&task{label: label, began: time.Now()})
	}
	go func() {
		defer close(m.stopped)
		if w != nil {
			m.draw(ctx)
		}
	}()
	return m
}

// Watch shows the reading of size bytes, or of an unknown number if that is 0,
// from the returned reader.
func (m *Meter) Watch(name string, size int64, r io.Reader) io.Reader {
	// A person who is typing needs the line.
	if isTerminal(r) {
		m.task.Store(nil)
		return r
	}
	const shown = 24
	if letters := []rune(display.Text(name)); len(letters) > shown {
		name = "…" + string(letters[len(letters)-shown+1:])
	}
	t := &task{label: "reading " + display.Text(name), total: size, began: time.Now()}
	m.task.Store(t)
	return io.TeeReader(r, t)
}

func (t *task) Write(p []byte) (int, error) {
	t.done.Add(int64(len(p)))
	return len(p), nil
}

// Solving shows a solve of so many pairs, which is to follow the returned pacer.
func (m *Meter) Solving(pairs float64) pace.Pacer {
	t := &task{label: "solving", pairs: pairs, began: time.Now()}
	m.task.Store(t)
	return observer{task: t}
}

type observer struct {
	pace.Free
	task *task
}

// Screened implements pace.Observer.
func (o observer) Screened(pairs int, _ time.Duration) { o.task.done.Add(int64(pairs)) }

// Stop returns once the meter is wiped. It may be called again.
func (m *Meter) Stop() {
	m.cancel()
	<-m.stopped
}

// Pause wipes the meter, and keeps it away while print writes whole lines.
func (m *Meter) Pause(print func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.show("")
	print()
}

// show replaces the line. Wrapping is off meanwhile, for narrow windows.
func (m *Meter) show(line string) {
	const wipe, wrapOff, wrapOn = "\r\x1b[K", "\x1b[?7l", "\x1b[?7h"
	if line != "" {
		fmt.Fprint(m.w, wipe+wrapOff+line+wrapOn)
	} else if m.drawn {
		fmt.Fprint(m.w, wipe)
	}
	m.drawn = line != ""
}

func (m *Meter) draw(ctx context.Context) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for ctx.Err() == nil {
		line := ""
		select {
		case <-ticker.C:
			if t := m.task.Load(); t != nil {
				line = t.line()
			}
		case <-ctx.Done():
		}
		m.mu.Lock()
		m.show(line)
		m.mu.Unlock()
	}
	m.Pause(func() {})
}

func (t *task) line() string {
	if passes := float64(t.done.Load()) / t.pairs; t.pairs > 0 && passes > 0 {
		return fmt.Sprintf("%s … %d s, %.2f passes over all pairs, of usually 2 or 3", t.label, time.Since(t.began)/time.Second, passes)
	}
	if t.total == 0 {
		return fmt.Sprintf("%s … %d s", t.label, time.Since(t.began)/time.Second)
	}
	if t.bar == nil {
		t.bar = progressbar.NewOptions64(t.total, progressbar.OptionSetWriter(io.Discard), progressbar.OptionSetDescription(t.label),
			progressbar.OptionSetWidth(20), progressbar.OptionSetRenderBlankState(true))
	}
	// A bar that is full is never drawn again, yet the work may go on.
	_ = t.bar.Set64(min(t.done.Load(), t.total-1))
	return t.bar.String()
}
