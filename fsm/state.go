package fsm

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/drift"
	"github.com/otnode/otnode/internal/format/codec"
	"github.com/otnode/otnode/internal/format/release"
	"github.com/otnode/otnode/internal/idempotency"
)

// state is the content of a snapshot, in the order in which it is stored. All but the instance is
// the header. Format 1 has no changes. From format 3, the receipts, history and changes are stored
// packed, as they are in memory, and any monitor follows them.
type state struct {
	format   uint64
	receipts idempotency.Table
	history  history
	upload   upload
	fence    uint64
	changes  changeLog
	monitor  *drift.Monitor
	instance *engine.Instance
}

func (s *state) writeHeader(out io.Writer) error {
	w := codec.NewStreamWriter(out, s.format)
	w.Uint(s.format)
	s.receipts.Save(w)
	s.history.save(w)
	if err := s.upload.save(w, out); err != nil {
		return err
	}
	w.Uint(s.fence)
	if s.format >= release.Format2 {
		s.changes.save(w)
	}
	if s.format >= release.Format3 {
		saveMonitor(&w.Writer, s.monitor)
	}
	w.Bool(s.instance != nil)
	return w.Flush()
}

func readHeader(source *codec.Stream, spoolDir string) (s state, err error) {
	s.format = codec.Next(source, (*codec.Reader).Uint)
	if err := source.Err(); err != nil {
		return s, err
	}
	if err := release.Check("the snapshot", s.format, release.Latest); err != nil {
		return s, err
	}
	source.Format = s.format
	s.receipts = idempotency.LoadTable(source)
	s.history = loadHistory(source)
	s.upload, err = loadUpload(source, spoolDir)
	if err != nil {
		return s, err
	}
	s.fence = codec.Next(source, (*codec.Reader).Uint)
	if s.format >= release.Format2 {
		s.changes = loadChangeLog(source)
	}
	if s.format >= release.Format3 {
		s.monitor = loadMonitor(source)
	}
	if created := codec.Next(source, (*codec.Reader).Bool); created == s.history.empty() {
		source.Fail()
	}
	return s, source.Err()
}

// readState never holds more than a small piece of the snapshot in memory.
func readState(ctx context.Context, source io.Reader, spoolDir string) (state, error) {
	stream := codec.NewStream(source)
	s, err := readHeader(stream, spoolDir)
	if err != nil || s.history.empty() {
		return s, err
	}
	s.instance, err = restoreInstance(ctx, stream)
	if errors.Is(err, engine.ErrNewerFormat) {
		return s, fmt.Errorf("%w (%w)", release.ErrNewer, err)
	} else if err != nil {
		return s, err
	}
	last, result := &s.history.latest, s.instance.Result()
	if result.Version != last.Version {
		return s, errors.New("the snapshot's history and problem are at different versions")
	}
	// Format 1 has no place for these.
	last.Shipped, last.Blocked = result.Shipped, bounded(result.Blocked)
	return s, nil
}

// writeInstance writes what follows the header.
func (s state) writeInstance(out io.Writer) error {
	if s.format >= release.Format3 {
		return s.instance.WriteNarrowSnapshot(out)
	}
	return s.instance.WriteSnapshot(out)
}
