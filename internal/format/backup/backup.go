// Package backup reads and writes the backup file.
//
// It is the line "otnode backup 1", then records, then the SHA-256 of all that
// came before. A record is a kind byte, an 8-byte big-endian length and that many
// bytes. The header comes first, each instance is a description followed by an
// image, and an end record comes last. All but images are JSON.
package backup

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"hash"
	"io"
	"math"
	"slices"
	"time"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
)

const (
	magic  = "otnode backup "
	format = "1\n"
)

const (
	kindHeader   = 'H'
	kindInstance = 'I'
	kindImage    = 'B'
	kindEnd      = 'E'
	// kindFailure ends a backup that could not be completed, with the reason.
	kindFailure = 'F'

	// maxJSON bounds a record that is not an image.
	maxJSON = 64 << 20
	// maxDescription bounds an instance's, which has two names and some counts, and a failure's.
	maxDescription = 64 << 10
)

// Header describes a whole backup.
type Header struct {
	Time time.Time `json:"time"`
	// Tenants holds the catalog's record of each.
	Tenants map[string]json.RawMessage `json:"tenants"`
}

// Instance describes the image that follows it.
type Instance struct {
	Tenant  string       `json:"tenant"`
	Name    string       `json:"name"`
	Copies  int          `json:"copies"`
	Shape   engine.Shape `json:"shape"`
	Version uint64       `json:"version"`
}

// Writer writes one backup. After an error every call returns it.
type Writer struct {
	out *bufio.Writer
	sum hash.Hash
	err error
}

// NewWriter begins a backup.
func NewWriter(out io.Writer, header Header) *Writer {
	w := &Writer{out: bufio.NewWriter(out), sum: sha256.New()}
	w.write([]byte(magic + format))
	w.value(kindHeader, header)
	return w
}

func (w *Writer) write(data []byte) {
	if w.err == nil {
		w.sum.Write(data)
		_, w.err = w.out.Write(data)
	}
}

func (w *Writer) record(kind byte, data []byte) {
	w.write(binary.BigEndian.AppendUint64([]byte{kind}, uint64(len(data))))
	w.write(data)
}

func (w *Writer) value(kind byte, v any) {
	data, err := json.Marshal(v)
	w.err = errors.Join(w.err, err)
	w.record(kind, data)
}

// Add writes an instance.
func (w *Writer) Add(in Instance, image []byte) error {
	w.value(kindInstance, in)
	w.record(kindImage, image)
	return w.err
}

// Finish ends the backup. With a failure it leaves one that Read refuses with
// that error, which is how a reason reaches the far end of a stream.
func (w *Writer) Finish(failure error) error {
	if failure != nil {
		w.value(kindFailure, wire.Details(failure))
	} else {
		w.record(kindEnd, nil)
		w.write(w.sum.Sum(nil))
	}
	if w.err != nil {
		return w.err
	}
	return w.out.Flush()
}

func damaged(why string, args ...any) error {
	return wire.Errorf(engine.InvalidRequest, "the backup is damaged: %s", fmt.Sprintf(why, args...))
}

type reader struct {
	io.Reader
	limits *Limits
	// header is the bytes of the header, and largest those of the largest images. The image
	// that is being read competes for the first place, which holds the least.
	header  int64
	largest [imagesAtOnce]int64
}

// Read goes through a whole backup, and calls visit, unless nil, with each instance. With limits, it
// charges memory as the bytes arrive, and fails at the first record that is over them.
//
// Nothing that it has seen can be trusted until it returns nil, so check a backup with one pass
// before acting on it with another.
func Read(source io.Reader, limits *Limits, visit func(Instance, []byte) error) (header Header, instances int, _ error) {
	in, sum := bufio.NewReader(source), sha256.New()
	r := &reader{Reader: io.TeeReader(in, sum), limits: limits}
	line := make([]byte, len(magic+format))
	if _, err := io.ReadFull(r, line); err != nil || !bytes.HasPrefix(line, []byte(magic)) {
		return header, 0, wire.Errorf(engine.InvalidRequest, "this is not an otnode backup: it does not begin with %q", magic+"1")
	}
	if got := line[len(magic):]; string(got) != format {
		return header, 0, wire.Errorf(engine.InvalidRequest, "the backup has format %q and this release reads format 1", bytes.TrimSpace(got))
	}
	for want := []byte{kindHeader}; ; {
		var (
			described Instance
			failure   wire.Error
		)
		kind, size, err := r.next(want...)
		switch want = []byte{kindInstance, kindEnd, kindFailure}; {
		case err != nil:
		case kind == kindHeader:
			err = r.value(kind, size, &header)
		case kind == kindFailure:
			if err = r.value(kind, size, &failure); err == nil {
				err = &failure
			}
		case kind == kindEnd:
			return header, instances, checkSum(in, sum.Sum(nil))
		default:
			if err = r.value(kind, size, &described); err == nil {
				err = r.image(described, visit)
			}
			instances++
		}
		if err != nil {
			return header, instances, err
		}
	}
}

func checkSum(rest io.Reader, want []byte) error {
	got, err := io.ReadAll(io.LimitReader(rest, sha256.Size+1))
	if err == nil && !bytes.Equal(got, want) {
		err = damaged("its checksum is wrong")
	}
	return err
}

func cutShort(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return damaged("it is cut short")
	}
	return err
}

func (r *reader) next(kinds ...byte) (kind byte, size int64, _ error) {
	var head [9]byte
	if _, err := io.ReadFull(r, head[:]); err != nil {
		return 0, 0, cutShort(err)
	}
	kind, length := head[0], binary.BigEndian.Uint64(head[1:])
	if !bytes.Contains(kinds, head[:1]) || length > math.MaxInt64 || kind != kindImage && length > maxJSON {
		return 0, 0, damaged("a record is out of place")
	}
	if (kind == kindInstance || kind == kindFailure) && length > maxDescription {
		return 0, 0, damaged("a record is too long")
	}
	return kind, int64(length), nil
}

// copy passes a record on in pieces, so that memory is taken as data arrives, not as a length claims.
func (r *reader) copy(to io.Writer, kind byte, size int64) (err error) {
	for arrived := int64(0); arrived < size && err == nil; {
		piece := min(size-arrived, 32<<10)
		if _, err = io.CopyN(to, r, piece); err == nil {
			arrived += piece
			err = r.charge(kind, arrived)
		}
	}
	return cutShort(err)
}

func (r *reader) value(kind byte, size int64, v any) error {
	var data bytes.Buffer
	err := r.copy(&data, kind, size)
	if err == nil && json.Unmarshal(data.Bytes(), v) != nil {
		err = damaged("a record is malformed")
	}
	return err
}

func (r *reader) image(in Instance, visit func(Instance, []byte) error) error {
	_, size, err := r.next(kindImage)
	if err == nil {
		err = r.limits.admit(in, size)
	}
	if err != nil {
		return err
	}
	slices.Sort(r.largest[:])
	if visit == nil {
		return r.copy(io.Discard, kindImage, size)
	}
	var image bytes.Buffer
	if err := r.copy(&image, kindImage, size); err != nil {
		return err
	}
	return visit(in, image.Bytes())
}
