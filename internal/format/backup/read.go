package backup

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"errors"
	"io"
	"math"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
)

// Contents says what a backup holds, and where. Images and tokens are left in the file.
type Contents struct {
	Header
	Instances []Stored
	// TokenLists are the records that AddTokens wrote.
	TokenLists []Extent
}

// Stored is an instance with the place of its image.
type Stored struct {
	Instance
	Image Extent
}

// Extent is a run of bytes in a backup.
type Extent struct{ Offset, Size int64 }

// In returns a reader of the extent.
func (e Extent) In(file io.ReaderAt) *io.SectionReader {
	return io.NewSectionReader(file, e.Offset, e.Size)
}

func damaged(why string) error {
	return wire.Errorf(engine.InvalidRequest, "the backup is damaged: %s", why)
}

type reader struct {
	source io.Reader
	limits *Limits
	// offset counts the bytes that have been read.
	offset int64
}

func (r *reader) Read(p []byte) (int, error) {
	n, err := r.source.Read(p)
	r.offset += int64(n)
	return n, err
}

// Read goes through a whole backup, and checks its checksum. With limits, it charges memory as the
// bytes arrive, and fails at the first record that is over them.
func Read(source io.Reader, limits *Limits) (Contents, error) {
	in, sum := bufio.NewReader(source), sha256.New()
	r := &reader{source: io.TeeReader(in, sum), limits: limits}
	var c Contents
	if err := r.header(&c.Header); err != nil {
		return Contents{}, err
	}
	for {
		kind, size, err := r.next(kindInstance, kindTokens, kindEnd, kindFailure)
		switch {
		case err != nil:
		case kind == kindEnd:
			return c, checkSum(in, sum.Sum(nil))
		case kind == kindFailure:
			err = r.failure(size)
		case kind == kindTokens:
			err = r.tokens(size, &c)
		default:
			err = r.instance(size, &c)
		}
		if err != nil {
			return Contents{}, err
		}
	}
}

func (r *reader) header(header *Header) error {
	line := make([]byte, len(magic+plainFormat))
	if _, err := io.ReadFull(r, line); err != nil || !bytes.HasPrefix(line, []byte(magic)) {
		return wire.Errorf(engine.InvalidRequest, "this is not an otnode backup: it does not begin with %q", magic+"1")
	}
	if got := string(line[len(magic):]); got != plainFormat && got != tokensFormat {
		return wire.Errorf(engine.InvalidRequest, "the backup has format %q and this release reads formats 1 and 3", bytes.TrimSpace([]byte(got)))
	}
	_, size, err := r.next(kindHeader)
	if err != nil {
		return err
	}
	return r.value(size, jsonSwell, header)
}

func (r *reader) failure(size int64) error {
	var failure wire.Error
	if err := r.value(size, 1, &failure); err != nil {
		return err
	}
	return &failure
}

func (r *reader) tokens(size int64, c *Contents) error {
	list, err := r.skip(size)
	c.TokenLists = append(c.TokenLists, list)
	return err
}

func (r *reader) instance(size int64, c *Contents) error {
	var in Instance
	if err := r.value(size, 1, &in); err != nil {
		return err
	}
	_, size, err := r.next(kindImage)
	if err == nil {
		err = r.limits.admit(in, size)
	}
	if err != nil {
		return err
	}
	image, err := r.skip(size)
	c.Instances = append(c.Instances, Stored{in, image})
	return err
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

// longest bounds each kind of record. A description has two names and some counts.
var longest = map[byte]uint64{
	kindHeader: 64 << 20, kindTokens: 2 << 20, kindInstance: 64 << 10, kindFailure: 64 << 10, kindImage: math.MaxInt64,
}

func (r *reader) next(kinds ...byte) (kind byte, size int64, _ error) {
	var head [9]byte
	if _, err := io.ReadFull(r, head[:]); err != nil {
		return 0, 0, cutShort(err)
	}
	kind, length := head[0], binary.BigEndian.Uint64(head[1:])
	if !bytes.Contains(kinds, head[:1]) {
		return 0, 0, damaged("a record is out of place")
	}
	if length > longest[kind] {
		return 0, 0, damaged("a record is too long")
	}
	return kind, int64(length), nil
}

// skip passes over a record, and returns where it is.
func (r *reader) skip(size int64) (Extent, error) {
	extent := Extent{r.offset, size}
	if _, err := io.CopyN(io.Discard, r, size); err != nil {
		return extent, cutShort(err)
	}
	return extent, r.limits.charge(bytesPerRecord)
}

// value decodes a record, each byte of which takes swell bytes of memory. That is charged as data
// arrives, and not as a length claims.
func (r *reader) value(size, swell int64, v any) error {
	var data bytes.Buffer
	for left := size; left > 0; {
		n, err := io.CopyN(&data, r, min(left, 32<<10))
		if err == nil {
			err = r.limits.charge(n * swell)
		}
		if err != nil {
			return cutShort(err)
		}
		left -= n
	}
	if json.Unmarshal(data.Bytes(), v) != nil {
		return damaged("a record is malformed")
	}
	return nil
}
