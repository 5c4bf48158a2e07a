package parquetfile

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"math/bits"
	"slices"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/snappy"
	"github.com/klauspost/compress/zstd"
	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"
	"github.com/pierrec/lz4/v4"
)

// The library allocates whatever a length in the file asks for, and unpacks a
// page to any size. One wrong byte could cost gigabytes, and running out of
// memory cannot be recovered from. So this file checks the lengths first.

var errLength = errors.New("a length does not fit the data")

// magic starts and ends a file.
const magic = "PAR1"

// checkPages checks every page of a file, whose bytes are data. It returns those
// bytes, followed by any chunks that it had to mend, to which the file now points.
func checkPages(file *parquet.File, data []byte, maxBytes int64) ([]byte, error) {
	decoder, err := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecodeAllCapLimit(true))
	if err != nil {
		return nil, err
	}
	defer decoder.Close()
	c := checker{data: slices.Clip(data), left: cmp.Or(maxBytes, math.MaxInt64), zstd: decoder}
	leaves := leavesOf(file.Root())
	for _, group := range file.Metadata().RowGroups {
		for i := range group.Columns {
			if group.NumRows == 0 {
				break
			}
			if err := c.checkChunk(leaves[i], &group.Columns[i].MetaData); err != nil {
				return nil, err
			}
		}
	}
	return c.data, nil
}

func leavesOf(field *parquet.Column) (leaves []*parquet.Column) {
	if field.Leaf() {
		return []*parquet.Column{field}
	}
	for _, inner := range field.Columns() {
		leaves = append(leaves, leavesOf(inner)...)
	}
	return leaves
}

// checkFooter returns the file with a footer that the library can read.
func checkFooter(data []byte) ([]byte, error) {
	// The file ends with the footer, its length, and the magic.
	end := len(data) - 8
	if end < 4 || string(data[end+4:]) != magic {
		return nil, errors.New("the footer is missing")
	}
	size := int(binary.LittleEndian.Uint32(data[end:]))
	if size > end {
		return nil, errLength
	}
	encoded, err := withEmptyValues(data[end-size : end])
	if err != nil {
		return nil, err
	}
	var footer format.FileMetaData
	if _, err := decodeThrift(encoded, &footer); err != nil {
		return nil, err
	}
	for _, element := range footer.Schema {
		if int(element.NumChildren.V) > len(footer.Schema) || int(element.TypeLength.V) > maxWidth {
			return nil, errLength
		}
	}
	if len(encoded) > size {
		data = withFooter(data, size, encoded)
	}
	return data, nil
}

// decodeThrift returns the bytes that follow the value.
func decodeThrift(data []byte, value any) (rest []byte, err error) {
	r := boundedLists{new(thrift.CompactProtocol).NewReaderFromBytes(data), len(data)}
	if err := thrift.NewDecoder(r).Decode(value); err != nil {
		return nil, err
	}
	return data[r.BytesRead():], nil
}

// boundedLists refuses a list of more items than there are bytes left.
type boundedLists struct {
	thriftReader
	size int
}

func (r boundedLists) ReadList() (thrift.List, error) {
	list, err := r.thriftReader.ReadList()
	if err == nil && int(list.Size) > r.size-r.BytesRead() {
		err = errLength
	}
	return list, err
}

// thriftReader names the embedded field, since thrift.Reader has a method Reader.
type thriftReader = thrift.Reader

// checker checks pages.
type checker struct {
	data []byte
	// left is how many more bytes may be unpacked.
	left   int64
	zstd   *zstd.Decoder
	buffer []byte
}

func (c *checker) checkChunk(leaf *parquet.Column, chunk *format.ColumnMetaData) error {
	// The library reads each chunk of a column with the codec of the first.
	if chunk.Codec != leaf.Compression().CompressionCodec() || chunk.Codec == format.LZO || chunk.Codec == format.Lz4 {
		return fmt.Errorf("the column %.40q is packed with LZO, Hadoop's LZ4 or several codecs; save the file again with Snappy or zstd", leaf.Name())
	}
	start := cmp.Or(chunk.DictionaryPageOffset, chunk.DataPageOffset)
	if start < 0 || chunk.TotalCompressedSize < 0 || chunk.TotalCompressedSize > int64(len(c.data))-start {
		return damaged(errLength)
	}
	whole := c.data[start:][:chunk.TotalCompressedSize]
	needsMending := false
	for pages := whole; len(pages) > 0; {
		var h format.PageHeader
		rest, err := decodeThrift(pages, &h)
		if err != nil {
			return damaged(err)
		}
		values := max(h.DataPageHeader.V.NumValues, h.DataPageHeaderV2.V.NumValues, h.DictionaryPageHeader.V.NumValues)
		if h.CompressedPageSize < 0 || int(h.CompressedPageSize) > len(rest) || h.UncompressedPageSize < 0 || h.DataPageHeaderV2.V.NumNulls < 0 {
			return damaged(errLength)
		}
		// A run of equal values takes a few bytes in a page, and 4 for each once decoded.
		if c.left -= max(int64(h.UncompressedPageSize), 4*int64(values)); c.left < 0 {
			return ErrTooLarge
		}
		if err := c.checkPage(leaf, &h, rest[:h.CompressedPageSize], uint64(values)); err != nil {
			return damaged(err)
		}
		needsMending = needsMending || packsNothing(&h)
		pages = rest[h.CompressedPageSize:]
	}
	if !needsMending {
		return nil
	}
	mended, err := markUnpacked(whole)
	if err != nil {
		return damaged(err)
	}
	shift := int64(len(c.data)) - start
	chunk.DataPageOffset += shift
	if chunk.DictionaryPageOffset != 0 {
		chunk.DictionaryPageOffset += shift
	}
	chunk.TotalCompressedSize = int64(len(mended))
	c.data = append(c.data, mended...)
	return nil
}

// checkPage follows the layout of a page: repetition levels, definition levels
// and values. Version 1 packs all three, and version 2 only the values.
func (c *checker) checkPage(leaf *parquet.Column, h *format.PageHeader, page []byte, values uint64) (err error) {
	codec, size := leaf.Compression().CompressionCodec(), int(h.UncompressedPageSize)
	maxLevels := [2]int{leaf.MaxRepetitionLevel(), leaf.MaxDefinitionLevel()}
	var levels [2][]byte
	encoding := h.DataPageHeader.V.Encoding
	if v2 := h.DataPageHeaderV2.V; h.Type == format.DataPageV2 {
		for i, length := range []int32{v2.RepetitionLevelsByteLength, v2.DefinitionLevelsByteLength} {
			if length < 0 || int(length) > min(len(page), size) {
				return errLength
			}
			levels[i], page, size = page[:length], page[length:], size-int(length)
		}
		if encoding = v2.Encoding; v2.IsCompressed.Valid && !v2.IsCompressed.V {
			codec = format.Uncompressed
		}
	}
	if page, err = c.unpack(codec, page, size); err != nil || h.Type == format.DictionaryPage {
		return err
	}
	for i, maxLevel := range maxLevels {
		if maxLevel == 0 {
			continue
		}
		if h.Type == format.DataPage {
			if levels[i], page, err = cutPrefixed(page); err != nil {
				return err
			}
		}
		if err := checkRuns(levels[i], bits.Len(uint(maxLevel)), values); err != nil {
			return err
		}
	}
	return checkValues(encoding, page, values)
}

// cutPrefixed cuts off a part that starts with its length.
func cutPrefixed(data []byte) (part, rest []byte, err error) {
	if len(data) < 4 || int(binary.LittleEndian.Uint32(data)) > len(data)-4 {
		return nil, nil, errLength
	}
	end := 4 + int(binary.LittleEndian.Uint32(data))
	return data[4:end], data[end:], nil
}

// checkValues checks the encodings that state a count of their own.
func checkValues(encoding format.Encoding, data []byte, values uint64) error {
	if len(data) == 0 {
		return nil
	}
	switch encoding {
	case format.PlainDictionary, format.RLEDictionary: //nolint:staticcheck // Older writers use the deprecated name.
		return checkRuns(data[1:], int(data[0]), values)
	case format.RLE:
		runs, _, err := cutPrefixed(data)
		return cmp.Or(err, checkRuns(runs, 1, values))
	case format.DeltaBinaryPacked, format.DeltaLengthByteArray, format.DeltaByteArray:
		// The count follows the size of a block and the number of its parts.
		r := bytes.NewReader(data)
		var count uint64
		for range 3 {
			count, _ = binary.ReadUvarint(r)
		}
		if count > values {
			return errLength
		}
	}
	return nil
}

// checkRuns checks that the runs of the RLE and bit-packing hybrid hold no more
// than the page's values, apart from the padding of the last run.
func checkRuns(runs []byte, width int, values uint64) error {
	const padding = 1 << 16
	for left := values + padding; len(runs) > 0; {
		header, n := binary.Uvarint(runs)
		if n <= 0 || header>>1 > left {
			return errLength
		}
		count, size := header>>1, (width+7)/8
		if header&1 == 1 {
			count, size = 8*count, int(count)*width
		} else if count == 0 {
			size = 0
		}
		if count > left {
			return errLength
		}
		left, runs = left-count, runs[min(n+size, len(runs)):]
	}
	return nil
}

// unpack refuses a page that unpacks to more than size bytes. What it returns
// is valid until the next call.
func (c *checker) unpack(codec format.CompressionCodec, page []byte, size int) ([]byte, error) {
	if codec == format.Uncompressed || len(page) == 0 {
		return page, nil
	}
	if cap(c.buffer) < size {
		c.buffer = make([]byte, size)
	}
	out := c.buffer[:size:size]
	var r io.Reader
	switch codec {
	case format.Snappy:
		if n, err := snappy.DecodedLen(page); err != nil || n > size {
			return nil, cmp.Or(err, errLength)
		}
		return snappy.Decode(out, page)
	case format.Zstd:
		return c.zstd.DecodeAll(page, out[:0])
	case format.Lz4Raw:
		n, err := lz4.UncompressBlock(page, out)
		return out[:max(n, 0)], err
	case format.Brotli:
		r = brotli.NewReader(bytes.NewReader(page))
	case format.Gzip:
		var err error
		if r, err = gzip.NewReader(bytes.NewReader(page)); err != nil {
			return nil, err
		}
	default:
		return nil, fmt.Errorf("codec %d is unknown", codec)
	}
	if _, err := io.ReadFull(r, out); err != nil {
		return nil, err
	}
	if _, err := io.ReadFull(r, make([]byte, 1)); !errors.Is(err, io.EOF) {
		return nil, cmp.Or(err, errLength)
	}
	return out, nil
}
