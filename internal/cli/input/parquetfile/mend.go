package parquetfile

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"
)

// The library refuses two things that the format allows. This file rewrites
// them, in memory, in forms that mean the same.

// keyLists are the places in the footer of lists of keys and values, as paths
// of Thrift's field IDs: the file's list, and that of each chunk of a column.
var keyLists = [][]int16{{5}, {4, 1, 3, 8}}

// withEmptyValues returns a footer in which each key that had no value has an empty one.
func withEmptyValues(footer []byte) ([]byte, error) {
	w := footerWalk{r: new(thrift.CompactProtocol).NewReaderFromBytes(footer)}
	if err := w.value(thrift.STRUCT, nil, 0); err != nil {
		return nil, err
	}
	// In the compact protocol: field 2, by its full ID, is a string of no bytes.
	const emptyValue = "\x08\x04\x00"
	var mended []byte
	from := 0
	for _, at := range w.gaps {
		mended = append(append(mended, footer[from:at]...), emptyValue...)
		from = at
	}
	return append(mended, footer[from:]...), nil
}

// footerWalk finds the offsets at which a key lacks its value.
type footerWalk struct {
	r    thrift.Reader
	gaps []int
}

func (w *footerWalk) value(kind thrift.Type, path []int16, depth int) (err error) {
	const maxDepth = 32
	if depth > maxDepth {
		return errors.New("the footer is nested too deeply")
	}
	switch kind {
	case thrift.TRUE, thrift.FALSE, thrift.I8:
		_, err = w.r.ReadInt8()
	case thrift.I16, thrift.I32, thrift.I64:
		_, err = w.r.ReadInt64()
	case thrift.DOUBLE:
		_, err = w.r.ReadFloat64()
	case thrift.BINARY:
		_, err = w.r.ReadBytes()
	case thrift.LIST:
		var list thrift.List
		list, err = w.r.ReadList()
		for i := int32(0); err == nil && i < list.Size; i++ {
			err = w.value(list.Type, path, depth+1)
		}
	case thrift.STRUCT:
		err = w.fields(path, depth+1)
	default:
		err = errors.New("the footer has a value of an unknown type")
	}
	return err
}

func (w *footerWalk) fields(path []int16, depth int) error {
	lacksValue := slices.ContainsFunc(keyLists, func(list []int16) bool { return slices.Equal(list, path) })
	for id := int16(0); ; {
		at := w.r.BytesRead()
		field, err := w.r.ReadField()
		if err != nil {
			return err
		}
		if field.Type == thrift.STOP {
			if lacksValue {
				w.gaps = append(w.gaps, at)
			}
			return nil
		}
		if field.Delta {
			field.ID += id
		}
		id = field.ID
		lacksValue = lacksValue && id != 2
		// A field's type is all that there is of a boolean.
		if field.Type == thrift.TRUE || field.Type == thrift.FALSE {
			continue
		}
		if err := w.value(field.Type, append(path, id), depth); err != nil {
			return err
		}
	}
}

// withFooter returns a file whose footer, of size bytes, is replaced.
func withFooter(data []byte, size int, footer []byte) []byte {
	data = slices.Concat(data[:len(data)-8-size], footer)
	return append(binary.LittleEndian.AppendUint32(data, uint32(len(footer))), magic...)
}

// packsNothing is true of a version 2 page of nulls whose writer left out the
// packed values, of which there are none. The library would try to unpack them.
func packsNothing(h *format.PageHeader) bool {
	v2 := h.DataPageHeaderV2.V
	return h.Type == format.DataPageV2 && h.CompressedPageSize == v2.RepetitionLevelsByteLength+v2.DefinitionLevelsByteLength
}

// markUnpacked returns a chunk's pages, which have been checked, with each that
// packs nothing marked as not packed.
func markUnpacked(pages []byte) (mended []byte, err error) {
	for len(pages) > 0 {
		var h format.PageHeader
		rest, err := decodeThrift(pages, &h)
		if err != nil {
			return nil, err
		}
		header := pages[:len(pages)-len(rest)]
		if packsNothing(&h) {
			h.DataPageHeaderV2.V.IsCompressed = thrift.Null[bool]{Valid: true}
			if header, err = thrift.Marshal(new(thrift.CompactProtocol), &h); err != nil {
				return nil, err
			}
		}
		mended = append(append(mended, header...), rest[:h.CompressedPageSize]...)
		pages = rest[h.CompressedPageSize:]
	}
	return mended, nil
}
