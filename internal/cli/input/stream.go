package input

import (
	"bufio"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/cli/input/arrayfile"
	"github.com/otnode/otnode/internal/format/wire"
)

// stream is the content of an open file.
type stream struct {
	*bufio.Reader
	File
	// name is what messages call the file.
	name string
	// notes say how it is being read.
	notes []string
	// decoded is set once the bytes are known to be UTF-8.
	decoded bool
	// packed is set if the bytes are not those stored, but come out of gzip or zip.
	packed bool

	stored io.Reader
	// size is the number of bytes stored, or 0 if that is not known.
	size int64
}

// open reads nothing, so that it does not wait on a pipe.
func open(f File) (*stream, error) {
	s, file := &stream{File: f, name: "standard input"}, os.Stdin
	if f.Path != Stdin {
		var err error
		if file, err = os.Open(f.Path); err != nil {
			return nil, wire.Errorf(engine.InvalidRequest, "%v", err)
		}
		s.name = f.Path
	}
	s.stored = file
	info, err := file.Stat()
	if err == nil && info.IsDir() {
		err = errors.New("this is a folder; name a file")
	}
	if err != nil {
		s.close()
		return nil, placed(s.name, err)
	}
	if info.Mode().IsRegular() {
		s.size = info.Size()
	}
	return s, nil
}

func (s *stream) close() {
	if file, ok := s.stored.(*os.File); ok && file != os.Stdin {
		_ = file.Close()
	}
}

// readFrom adds a layer. The new reader may read from the old one.
func (s *stream) readFrom(r io.Reader) { s.Reader = bufio.NewReaderSize(&stickyReader{r: r}, 64<<10) }

// startsWith waits for no more bytes than it needs to say no, since a pipe may
// hold one short line.
func (s *stream) startsWith(prefix string) bool {
	for n := 1; n <= len(prefix); n++ {
		if start, _ := s.Peek(n); string(start) != prefix[:n] {
			return false
		}
	}
	return true
}

// unpack begins the reading. It undoes gzip, and bounds what comes out.
func (s *stream) unpack(limit int64) error {
	if over(s.size, limit) {
		return placed(s.name, tooLarge(limit))
	}
	stored := s.stored
	if s.Watch != nil {
		stored = s.Watch(s.name, s.size, stored)
	}
	// The packed bytes are bounded too, since they can unpack to nothing.
	s.readFrom(&boundedReader{r: stored, limit: limit})
	if s.startsWith("\x1f\x8b") {
		r, err := gzip.NewReader(s.Reader)
		if err != nil {
			return placed(s.name, damagedGzip(err))
		}
		s.readFrom(&boundedReader{r: gzipReader{r}, limit: limit})
		s.packed = true
		s.notes = append(s.notes, "gzip")
	}
	return s.checkBinaryFormat()
}

// readWhole is for the formats that cannot be read from the start.
func (s *stream) readWhole() ([]byte, error) {
	data, err := io.ReadAll(s.Reader)
	if err != nil {
		return nil, placed(s.name, err)
	}
	return data, nil
}

func (s *stream) isZip() bool     { return s.startsWith("PK\x03\x04") }
func (s *stream) isParquet() bool { return s.startsWith("PAR1\x15") }
func (s *stream) isPNG() bool     { return s.startsWith("\x89PNG") }

func (s *stream) isArray() bool {
	if !s.startsWith("\x93") && !s.startsWith("\x00") {
		return false
	}
	start, _ := s.Peek(4)
	return arrayfile.Recognise(start)
}

// decode gives the text as UTF-8 if a byte-order mark or the Encoding says what
// it is. The mark wins, being the file's own word.
func (s *stream) decode() error {
	s.decoded = true
	switch {
	case s.startsWith("\ufeff"):
		_, _ = s.Discard(len("\ufeff"))
	case s.startsWith("\xff\xfe"), s.startsWith("\xfe\xff"):
		s.readFrom(unicode.UTF16(unicode.LittleEndian, unicode.ExpectBOM).NewDecoder().Reader(s.Reader))
		s.notes = append(s.notes, "UTF-16")
	case s.Encoding != "":
		encoding, err := htmlindex.Get(s.Encoding)
		if err != nil {
			return wire.Errorf(engine.InvalidRequest, "%s: --encoding %q is not an encoding such as utf-8, windows-1251 or shift_jis", s.name, s.Encoding)
		}
		// The UTF-8 decoder would hide bad bytes.
		if encoding != unicode.UTF8 {
			s.readFrom(encoding.NewDecoder().Reader(s.Reader))
		}
		s.notes = append(s.notes, s.Encoding)
	default:
		s.decoded = false
	}
	return nil
}

// nextMark returns the first byte from an offset on that is not white space,
// and the offset after it. It returns 0 if there is none within the buffer.
func (s *stream) nextMark(offset int) (byte, int) {
	for ; ; offset++ {
		start, err := s.Peek(offset + 1)
		if err != nil {
			return 0, offset
		}
		if strings.IndexByte(" \t\r\n", start[offset]) < 0 {
			return start[offset], offset + 1
		}
	}
}

// ending is the name's extension, under any .gz.
func (s *stream) ending() string {
	return filepath.Ext(strings.TrimSuffix(strings.ToLower(s.Path), ".gz"))
}

// isJSON tells JSON from a table that starts with a bracket, such as "[m] x".
func (s *stream) isJSON() bool {
	if s.ending() == ".vec" {
		return false // A bracket is a word.
	}
	first, offset := s.nextMark(0)
	if first != '[' && first != '{' {
		return first != 0 && strings.Contains(s.ending(), "json")
	}
	second, _ := s.nextMark(offset)
	return strings.IndexByte("\x00[]{}\"-0123456789nNI", second) >= 0
}

// stickyReader repeats its first error, which bufio.Reader.Peek would swallow.
type stickyReader struct {
	r   io.Reader
	err error
}

func (s *stickyReader) Read(p []byte) (n int, err error) {
	if s.err == nil {
		n, s.err = s.r.Read(p)
	}
	return n, s.err
}

type boundedReader struct {
	r           io.Reader
	read, limit int64
}

func (b *boundedReader) Read(p []byte) (int, error) {
	n, err := b.r.Read(p)
	if b.read += int64(n); over(b.read, b.limit) {
		return 0, tooLarge(b.limit)
	}
	return n, err
}

func tooLarge(limit int64) error {
	return wire.Errorf(engine.LimitExceeded, "the content is over the limit of %d bytes; raise --max-create-bytes", limit)
}

// gzipReader keeps a file that was cut short from passing for one that ended.
type gzipReader struct{ r io.Reader }

func (g gzipReader) Read(p []byte) (int, error) {
	n, err := g.r.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = damagedGzip(err)
	}
	return n, err
}

func damagedGzip(err error) error {
	if wire.CodeOf(err) != wire.Internal {
		return err
	}
	return wire.Errorf(engine.InvalidRequest, "the gzip data is damaged or cut short (%v); pack or copy the file again", err)
}

func linePlace(name string, line int) string { return fmt.Sprintf("%s line %d", name, line) }

// note adds a note, once.
func (s *stream) note(text string) {
	if !slices.Contains(s.notes, text) {
		s.notes = append(s.notes, text)
	}
}
