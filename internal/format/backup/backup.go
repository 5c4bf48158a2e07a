// Package backup reads and writes the backup file.
//
// It is the line "otnode backup 1", then records, then the SHA-256 of all that
// came before. A record is a kind byte, an 8-byte big-endian length and that many
// bytes. The header comes first, each instance is a description followed by an
// image, and an end record comes last. All but images are JSON.
//
// A backup that has tokens begins "otnode backup 3", and has a list of them for each tenant after
// its header.
package backup

import (
	"bufio"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"errors"
	"hash"
	"io"
	"time"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
)

const (
	magic        = "otnode backup "
	plainFormat  = "1\n"
	tokensFormat = "3\n"
)

const (
	kindHeader   = 'H'
	kindInstance = 'I'
	kindImage    = 'B'
	kindTokens   = 'T'
	kindEnd      = 'E'
	// kindFailure ends a backup that could not be completed, with the reason.
	kindFailure = 'F'
)

// Header describes a whole backup.
type Header struct {
	Time time.Time `json:"time"`
	// Tenants holds the catalog's record of each.
	Tenants map[string]json.RawMessage `json:"tenants"`
	// Tokens counts the tokens that follow.
	Tokens int `json:"tokens,omitempty"`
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
	format := plainFormat
	if header.Tokens > 0 {
		format = tokensFormat
	}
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

func (w *Writer) begin(kind byte, size int64) {
	w.write(binary.BigEndian.AppendUint64([]byte{kind}, uint64(size)))
}

func (w *Writer) record(kind byte, data []byte) {
	w.begin(kind, int64(len(data)))
	w.write(data)
}

func (w *Writer) value(kind byte, v any) {
	data, err := json.Marshal(v)
	w.err = errors.Join(w.err, err)
	w.record(kind, data)
}

// AddTokens writes the catalog's records of one tenant's tokens.
func (w *Writer) AddTokens(list any) { w.value(kindTokens, list) }

// Image is an instance's state, as a reader that has not been read from.
type Image interface {
	io.Reader
	Size() int64
}

// Add writes an instance.
func (w *Writer) Add(in Instance, image Image) error {
	w.value(kindInstance, in)
	w.begin(kindImage, image.Size())
	if w.err == nil {
		_, w.err = io.CopyN(io.MultiWriter(w.sum, w.out), image, image.Size())
	}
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
