package fsm

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"

	"github.com/hashicorp/raft"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/codec"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/idempotency"
)

// Snapshot implements raft.FSM. It copies the state, because the engine cannot
// be written out while the next entry is applied.
//
// A quarantined machine takes none: its state is not to be trusted, and its log
// must stay whole for a corrected release to replay.
func (m *Machine) Snapshot() (snapshot raft.FSMSnapshot, err error) {
	m.share()
	defer m.access.Release(1)
	if fault := m.quarantined(); fault != nil {
		return nil, fault
	}
	defer recoverInto(&err)
	var image bytes.Buffer
	err = m.write(&image, m.state())
	return codec.Image(image.Bytes()), err
}

// share takes a read lock. Raft's goroutine needs one too, since a dry run changes the engine for a moment.
func (m *Machine) share() {
	_ = m.access.Acquire(context.Background(), 1) // fails only when its context ends
}

// streamFrom is the estimated memory from which an instance is not copied for a snapshot.
const streamFrom = 32 << 20

// StreamSnapshot is Snapshot, except that it copies only an engine that is small. A large one, or
// an entry that is being gathered, is written straight to the sink, so that it is never in memory
// twice. Apply then waits until the snapshot has been released.
func (m *Machine) StreamSnapshot() (_ raft.FSMSnapshot, err error) {
	m.share()
	if fault := m.quarantined(); fault != nil {
		m.access.Release(1)
		return nil, fault
	}
	s := m.state()
	if s.instance == nil || s.upload.data != nil || s.instance.Shape().Memory() >= streamFrom {
		return stream{func(out io.Writer) error { return m.write(out, s) }, func() { m.access.Release(1) }}, nil
	}
	defer m.access.Release(1)
	defer recoverInto(&err)
	var copied bytes.Buffer
	if err := m.paced(&copied, s.writeInstance); err != nil {
		return nil, err
	}
	write := func(out io.Writer) error {
		if err := s.writeHeader(out); err != nil {
			return err
		}
		_, err := out.Write(copied.Bytes())
		return err
	}
	return stream{write, func() {}}, nil
}

// stream is a snapshot that is encoded as it is persisted.
type stream struct {
	write   func(io.Writer) error
	release func()
}

func (s stream) Persist(sink raft.SnapshotSink) (err error) {
	defer recoverInto(&err)
	if err := s.write(sink); err != nil {
		return err
	}
	return sink.Close()
}

func (s stream) Release() { s.release() }

// Discard frees the machine's state, once its readers are done. Until a Restore it then refuses
// everything, as a quarantined machine does.
func (m *Machine) Discard() {
	defer m.lock()()
	m.instance = nil
	m.upload.drop()
	m.publish(func() {
		m.receipts, m.history, m.changes = idempotency.Table{}, history{}, changeLog{}
		m.monitor = nil
		m.fault = wire.Errorf(wire.OutcomeUnknown, "the replica has stopped, or is being replaced by a snapshot")
	})
}

// Export returns the state between two entries, with its keys and history.
func (m *Machine) Export(ctx context.Context) (image []byte, shape engine.Shape, result engine.Result, err error) {
	var buffer bytes.Buffer
	shape, result, err = m.ExportTo(ctx, &buffer)
	return buffer.Bytes(), shape, result, err
}

// ExportTo is Export to a writer, which holds up entries until it has taken everything.
func (m *Machine) ExportTo(ctx context.Context, out io.Writer) (shape engine.Shape, result engine.Result, err error) {
	err = m.Read(ctx, func(in *engine.Instance) error {
		shape, result = in.Shape(), in.Result()
		s := m.state()
		s.upload = upload{}
		return m.write(out, s)
	})
	return shape, result, err
}

// Check returns the shape and result of what Export gave, or the reason that it
// cannot be restored. It takes the memory of the instance.
func Check(image []byte) (engine.Shape, engine.Result, error) {
	return CheckFrom(bytes.NewReader(image))
}

// CheckFrom is Check for an image that is not in memory.
func CheckFrom(image io.Reader) (_ engine.Shape, _ engine.Result, err error) {
	defer recoverInto(&err)
	s, err := readState(context.Background(), image, "")
	if err != nil || s.instance == nil {
		return engine.Shape{}, engine.Result{}, cmp.Or(err, codec.ErrMalformed)
	}
	return s.instance.Shape(), s.instance.Result(), nil
}

// write writes a state of this machine. The caller holds access.
func (m *Machine) write(out io.Writer, s state) error {
	if err := s.writeHeader(out); err != nil || s.instance == nil {
		return err
	}
	return m.paced(out, s.writeInstance)
}

// Restore implements raft.FSM. On error the machine is as it was. On success
// any quarantine ends, since all that it guarded is replaced.
func (m *Machine) Restore(source io.ReadCloser) (err error) {
	defer recoverInto(&err)
	// The old instance and the new share a pacer, which has one user at a time.
	defer m.lock()()
	s, err := readState(m.ctx, source, m.spoolDir)
	if err == nil {
		m.adopt(s)
	}
	return err
}

// state returns the machine's state. Only its instance and its upload change afterwards. The caller
// holds access.
func (m *Machine) state() state {
	m.mu.Lock()
	defer m.mu.Unlock()
	return state{format: m.format, receipts: m.receipts, history: m.history, upload: m.upload, fence: m.fence, changes: m.changes, monitor: m.monitor.Clone(), instance: m.instance}
}

// adopt replaces the machine's state. The caller holds exclusive access.
func (m *Machine) adopt(s state) {
	var shape engine.Shape
	if s.instance != nil {
		shape = s.instance.Shape()
	}
	m.upload.drop()
	m.upload, m.fence, m.instance = s.upload, s.fence, s.instance
	m.noteUpload()
	m.clock.Resume(&s.receipts)
	m.publish(func() {
		m.receipts, m.shape, m.history, m.fault = s.receipts, shape, s.history, nil
		m.monitor = s.monitor
		m.format, m.changes, m.nextExpiry = s.format, s.changes, nextExpiry(s.instance)
	})
}

func recoverInto(err *error) {
	if cause := recover(); cause != nil {
		*err = fmt.Errorf("panic: %v", cause)
	}
}
