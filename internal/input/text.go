// Package input reads the files that people give to commands: tables of points,
// problems and streams of updates. It reads a file rightly or refuses it with
// an *engine.Error that gives the place and the fix; it never guesses.
package input

import (
	"bytes"
	"io"
	"os"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/wire"
)

// Stdin is the path that stands for standard input.
const Stdin = "-"

// Limits stop a reader before it holds too much. A zero field is no limit.
type Limits struct {
	engine.Limits
	// FileBytes bounds a problem or a table, and LineBytes a line of updates.
	FileBytes, LineBytes int64
}

// text is an open file that reads as UTF-8 with no byte-order mark.
type text struct {
	io.Reader
	// name is what messages call the file.
	name string
	file *os.File
}

// openText refuses a file of more than maxBytes, unless that is zero.
func openText(path string, maxBytes int64) (*text, error) {
	t := &text{name: "standard input", file: os.Stdin}
	if path != Stdin {
		f, err := os.Open(path)
		if err != nil {
			return nil, wire.Errorf(engine.InvalidRequest, "%v", err)
		}
		t = &text{name: path, file: f}
	}
	if err := t.prepare(maxBytes); err != nil {
		t.close()
		return nil, t.fault(err)
	}
	return t, nil
}

func (t *text) prepare(maxBytes int64) error {
	info, err := t.file.Stat()
	if err != nil {
		return err
	}
	if info.IsDir() {
		return wire.Errorf(engine.InvalidRequest, "this is a folder; name a file")
	}
	var r io.Reader = t.file
	if maxBytes > 0 {
		if info.Size() > maxBytes {
			return tooLarge(maxBytes)
		}
		r = &boundedReader{r: r, limit: maxBytes}
	}
	// ReadAt fails on a pipe, which must not be read before its data is wanted.
	magic := make([]byte, 4)
	n, _ := t.file.ReadAt(magic, 0)
	for _, format := range binaryFormats {
		if bytes.HasPrefix(magic[:n], []byte(format.magic)) {
			return wire.Errorf(engine.InvalidRequest, "this is %s", format.advice)
		}
	}
	t.Reader = transform.NewReader(r, unicode.BOMOverride(transform.Nop))
	return nil
}

var binaryFormats = []struct{ magic, advice string }{
	{"\x1f\x8b", "a gzip file; unpack it first"},
	{"PK\x03\x04", "a workbook or a zip file; save the table as CSV"},
	{"\x93NUM", `a NumPy array; write it with numpy.savetxt(path, array, delimiter=",")`},
}

// fault puts the file's name before an error.
func (t *text) fault(err error) error { return placed(t.name, err) }

func (t *text) close() {
	if t.file != os.Stdin {
		_ = t.file.Close()
	}
}

// placed puts a place before an error. One that has no code is a fault in the
// input too, such as a failed read.
func placed(place string, err error) error {
	code := wire.CodeOf(err)
	if code == wire.Internal {
		code = engine.InvalidRequest
	}
	return wire.Errorf(code, "%s: %v", place, err)
}

// boundedReader enforces the limit on pipes, whose size is not known ahead.
type boundedReader struct {
	r           io.Reader
	read, limit int64
}

func (b *boundedReader) Read(p []byte) (int, error) {
	n, err := b.r.Read(p)
	if b.read += int64(n); b.read > b.limit {
		return 0, tooLarge(b.limit)
	}
	return n, err
}

func tooLarge(limit int64) error {
	return wire.Errorf(engine.LimitExceeded, "the file is over the limit of %d bytes; raise --max-create-bytes", limit)
}
