package fsm

import (
	"errors"
	"io"

	"github.com/otnode/otnode/internal/format/codec"
	"github.com/otnode/otnode/internal/format/release"
	"github.com/otnode/otnode/internal/spool"
)

// partBytes bounds a log entry, so that writing one never holds up Raft's main
// loop, and with it heartbeats, for long.
const partBytes = 256 << 10

// Split cuts an entry into log entries of bounded size. One leader must propose
// them in order, with no other split entry between them. The last gives the
// Outcome, and nothing changes before it.
func Split(entry []byte) [][]byte {
	if len(entry) <= partBytes {
		return [][]byte{entry}
	}
	var parts [][]byte
	for offset := 0; offset < len(entry); offset += partBytes {
		parts = append(parts, part(offset, len(entry), entry[offset:min(offset+partBytes, len(entry))]))
	}
	return parts
}

// PrepareFrom is Prepare for an entry of that size that is not in memory, and has no idempotency
// key. Next makes each of the count log entries in turn.
func (m *Machine) PrepareFrom(entry io.Reader, size, format int) (count int, next func() ([]byte, error)) {
	offset, buffer := 0, make([]byte, partBytes)
	return (size + partBytes - 1) / partBytes, func() ([]byte, error) {
		piece := buffer[:min(partBytes, size-offset)]
		if _, err := io.ReadFull(entry, piece); err != nil {
			return nil, err
		}
		data := part(offset, size, piece)
		offset += len(piece)
		if offset == size {
			data = m.date(data, format, false)
		}
		return data, nil
	}
}

func part(offset, total int, piece []byte) []byte {
	w := begin(kindPart, release.Format1)
	w.Size(offset)
	w.Size(total)
	w.Raw(piece)
	return w.Data
}

// upload gathers the parts of a split entry. It lasts no longer than the term of the leader that
// began it. The entry may be a whole instance, so it is gathered on disk.
type upload struct {
	term uint64
	// data is nil unless some parts have come.
	data *spool.Buffer
}

// SpoolIn has the machine gather large entries in a directory, and not in memory. Like Observe, it
// must come before any other use.
func (m *Machine) SpoolIn(dir string) { m.spoolDir = dir }

func (u *upload) size() int64 {
	if u.data == nil {
		return 0
	}
	return u.data.Size()
}

// Write adds to the entry. A disk that fails only leaves it in memory, since replicas must not differ.
func (u *upload) Write(p []byte) (int, error) {
	_, _ = u.data.Write(p)
	return len(p), nil
}

// start returns the first bytes of the entry, which have its kind and any idempotency key.
func (u *upload) start() []byte {
	start := make([]byte, min(u.size(), 128))
	if u.data != nil {
		_, _ = u.data.ReadAt(start, 0) // a read that fails does so again, when the entry is applied
	}
	return start
}

func (u *upload) drop() {
	if u.data != nil {
		u.data.Close()
	}
	*u = upload{}
}

// add takes one part, and reports whether that completes the entry.
func (u *upload) add(term uint64, dir string, r *codec.Reader) (complete bool, _ error) {
	offset, total, piece := r.Size(), r.Size(), r.Rest()
	if err := r.Finish(); err != nil {
		return false, err
	}
	if offset == 0 {
		u.drop()
		*u = upload{term, &spool.Buffer{Dir: dir}}
	}
	if int64(offset) != u.size() {
		u.drop()
		return false, nil
	}
	_, _ = u.Write(piece)
	return u.size() >= int64(total), nil
}

// applyPart applies a split entry once it has all its parts.
func (m *Machine) applyPart(term uint64, r *codec.Reader, t timing) (Outcome, error) {
	complete, err := m.upload.add(term, m.spoolDir, r)
	if !complete {
		m.noteUpload()
		return Outcome{Refusal: errPartial}, err
	}
	gathered := m.upload
	m.upload = upload{}
	defer gathered.drop()
	whole, start := gathered.data.Reader(), gathered.start()
	if kind, r, err := open(start); err == nil && kind == kindRestore {
		header := int64(len(start) - r.Left())
		return m.restore(io.NewSectionReader(whole, header, whole.Size()-header))
	}
	entry := make([]byte, whole.Size())
	if _, err := io.ReadFull(whole, entry); err != nil {
		return Outcome{}, err
	}
	return m.apply(term, entry, t)
}

func (u *upload) save(w *codec.StreamWriter, out io.Writer) error {
	w.Uint(u.term)
	w.Size(int(u.size()))
	if u.data == nil {
		return nil
	}
	if err := w.Flush(); err != nil {
		return err
	}
	_, err := io.Copy(out, u.data.Reader())
	return err
}

func loadUpload(s *codec.Stream, dir string) (u upload, _ error) {
	u.term = codec.Next(s, (*codec.Reader).Uint)
	size := codec.Next(s, (*codec.Reader).Size)
	if size == 0 {
		return u, nil
	}
	u.data = &spool.Buffer{Dir: dir}
	_, err := io.CopyN(&u, s, int64(size))
	if errors.Is(err, io.EOF) {
		err = codec.ErrMalformed
	}
	return u, err
}
