package fsm

import (
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/hashicorp/raft"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/codec"
	"github.com/otnode/otnode/internal/receipt"
)

// snapshotFormat begins every snapshot. The receipts, the history, any upload
// in progress and the engine's own snapshot follow it.
const snapshotFormat = 1

// Snapshot implements raft.FSM. It copies the state, because the engine cannot
// be written out while the next entry is applied.
//
// A quarantined machine takes none: its state is not to be trusted, and its log
// must stay whole for a corrected release to replay.
func (m *Machine) Snapshot() (snapshot raft.FSMSnapshot, err error) {
	if fault := m.quarantined(); fault != nil {
		return nil, fault
	}
	defer recoverInto(&err)
	var w codec.Writer
	w.Uint(snapshotFormat)
	m.receipts.Write(&w)
	codec.WriteList(&w, m.history, w.Result)
	w.Uint(m.upload.term)
	w.Bytes(m.upload.data)
	if !w.Bool(m.instance != nil) {
		return codec.Image(w.Data), nil
	}
	buffer := bytes.NewBuffer(w.Data)
	if err := m.instance.WriteSnapshot(buffer); err != nil {
		return nil, err
	}
	return codec.Image(buffer.Bytes()), nil
}

// Restore implements raft.FSM. On error the machine is as it was. On success
// any quarantine ends, since all that it guarded is replaced.
func (m *Machine) Restore(source io.ReadCloser) (err error) {
	defer recoverInto(&err)
	data, err := io.ReadAll(source)
	if err != nil {
		return err
	}
	r := codec.NewReader(data)
	if format := r.Uint(); format != snapshotFormat {
		return fmt.Errorf("the snapshot has format %d and this release reads format %d", format, snapshotFormat)
	}
	receipts := receipt.ReadBook(r)
	history := codec.ReadList(r, r.Result)
	pending := upload{term: r.Uint(), data: bytes.Clone(r.Bytes())}
	created, rest := r.Bool(), r.Rest()
	if err := r.Finish(); err != nil {
		return err
	}
	if created != (len(history) > 0) {
		return codec.ErrMalformed
	}
	var (
		instance *engine.Instance
		shape    engine.Shape
	)
	if created {
		if instance, err = engine.Restore(bytes.NewReader(rest)); err != nil {
			return err
		}
		if instance.Result().Version != history[len(history)-1].Version {
			return errors.New("the snapshot's history and problem are at different versions")
		}
		shape = instance.Shape()
	}
	defer m.lock()()
	m.receipts, m.upload, m.instance = receipts, pending, instance
	m.publish(func() { m.shape, m.history, m.fault = shape, history, nil })
	return nil
}

func recoverInto(err *error) {
	if cause := recover(); cause != nil {
		*err = fmt.Errorf("panic: %v", cause)
	}
}
