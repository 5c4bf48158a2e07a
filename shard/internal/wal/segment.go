package wal

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"

	"github.com/otnode/otnode/internal/durable"
)

// A segment is a file of two halves with the same content, so that damage to one costs nothing.
// A half is a row of sectors, and each batch takes whole sectors that were blank before. It is
// padded to a whole block, since the kernel writes no less, and would write earlier batches again:
//
//	sector  CRC-32C (4 bytes), format (1), the batch's first sector (2), its number of sectors (2), payload
//	batch   the payloads joined: each record after its length (4), then zeros
//
// Numbers are little-endian. The CRC covers the segment's number and the sector's too.
//
// A disk writes a sector whole or not at all. So a crash leaves blank sectors in the last batch,
// which nobody was told of, whereas damage leaves sectors that are neither blank nor valid.
const (
	format       = 1
	sectorBytes  = 512
	sectorHeader = 9
	payloadBytes = sectorBytes - sectorHeader
	recordHeader = 4
	// blockSectors make the 4 KiB block of a file system. Segments of earlier releases have no padding.
	blockSectors = 8

	// SegmentBytes is the size of one half of a segment.
	SegmentBytes = 4 << 20
	sectors      = SegmentBytes / sectorBytes
	maxBatch     = 2 * MaxRecord

	// zeroAhead is how much is filled with zeros at a time. A sync of blocks that the file
	// already has is faster, and does not wait for the file system's own journal.
	zeroAhead = 512 << 10
)

// File is a segment that is being written.
type File interface {
	io.WriterAt
	io.Closer
	Sync() error
}

type segment struct {
	file   File
	number uint64
	// used counts the sectors that have been synced, and filled the bytes that have been
	// written, in each half.
	used, filled int
	buffer       []byte
}

func segmentPath(dir string, number uint64) string {
	return filepath.Join(dir, fmt.Sprintf("%016x", number))
}

// listSegments returns the segments' numbers in order.
func listSegments(dir string) (numbers []uint64, _ error) {
	files, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUnreadable, err)
	}
	for _, file := range files {
		if number, invalid := strconv.ParseUint(file.Name(), 16, 64); invalid == nil {
			numbers = append(numbers, number)
		}
	}
	return numbers, nil
}

// createSegment gives the file its full size before its name, so a shorter one has been cut.
func createSegment(dir string, number uint64, wrap func(File) File) (*segment, error) {
	if err := durable.MkdirAll(dir); err != nil {
		return nil, err
	}
	path := segmentPath(dir, number)
	file, err := os.OpenFile(path+durable.Unfinished, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return nil, err
	}
	if err = cmp.Or(file.Truncate(2*SegmentBytes), file.Sync()); err == nil {
		err = durable.Finish(file.Name(), path)
	}
	if err != nil {
		_, _ = file.Close(), os.Remove(file.Name())
		return nil, err
	}
	s := &segment{file: dataFile{file}, number: number}
	if wrap != nil {
		s.file = wrap(s.file)
	}
	return s, nil
}

func sectorsFor(size int) int {
	const blockPayload = blockSectors * payloadBytes
	return (size + blockPayload - 1) / blockPayload * blockSectors
}

func (s *segment) fits(size int) bool { return s.used+sectorsFor(size) <= sectors }

// write stores one batch in both halves, and syncs it.
func (s *segment) write(records [][]byte) error {
	payload := s.buffer[:0]
	for _, record := range records {
		payload = append(binary.LittleEndian.AppendUint32(payload, uint32(len(record))), record...)
	}
	count, offset := sectorsFor(len(payload)), s.used*sectorBytes
	length := count * sectorBytes
	if offset+length > s.filled {
		s.filled = min(offset+length+zeroAhead, SegmentBytes)
		length = s.filled - offset
	}
	s.buffer = append(payload, make([]byte, length)...)
	payload, out := s.buffer[:len(payload)], s.buffer[len(payload):]
	for i := range count {
		sector := out[i*sectorBytes:][:sectorBytes]
		sector[4] = format
		binary.LittleEndian.PutUint16(sector[5:], uint16(s.used))
		binary.LittleEndian.PutUint16(sector[7:], uint16(count))
		copy(sector[sectorHeader:], payload[min(i*payloadBytes, len(payload)):])
		binary.LittleEndian.PutUint32(sector, checksum(s.number, s.used+i, sector))
	}
	for _, half := range []int{0, SegmentBytes} {
		if _, err := s.file.WriteAt(out, int64(half+offset)); err != nil {
			return err
		}
	}
	if err := s.file.Sync(); err != nil {
		return err
	}
	s.used += count
	return nil
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksum(segment uint64, position int, sector []byte) uint32 {
	return crc32.Update(uint32(segment*sectors)+uint32(position), castagnoli, sector[4:])
}

// readSegment returns the records of each whole batch, up to any error.
func readSegment(dir string, number uint64) ([][][]byte, error) {
	file, err := os.Open(segmentPath(dir, number))
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUnreadable, err)
	}
	defer file.Close()
	return readBatches(file, number)
}

func readBatches(file io.ReaderAt, number uint64) ([][][]byte, error) {
	// What is cut off, or cannot be read, is left neither blank nor valid. The other half may make up for it.
	content := bytes.Repeat([]byte{0xff}, 2*SegmentBytes)
	var unread error
	for offset, page := 0, os.Getpagesize(); offset < len(content); offset += page {
		if _, err := file.ReadAt(content[offset:offset+page], int64(offset)); !errors.Is(err, io.EOF) {
			unread = cmp.Or(unread, err)
		}
	}
	batches, err := image{number, content}.batches()
	if unread != nil && errors.Is(err, ErrDamaged) {
		err = fmt.Errorf("%w: %w", ErrUnreadable, unread)
	}
	return batches, err
}

// image is the content of a segment.
type image struct {
	number  uint64
	content []byte
}

var blankSector [sectorBytes]byte

// sector returns a valid copy of a sector, or else whether either copy is blank.
func (m image) sector(position int) (valid []byte, blank bool) {
	for _, half := range []int{0, SegmentBytes} {
		sector := m.content[half+position*sectorBytes:][:sectorBytes]
		if bytes.Equal(sector, blankSector[:]) {
			blank = true
		} else if binary.LittleEndian.Uint32(sector) == checksum(m.number, position, sector) {
			return sector, false
		}
	}
	return nil, blank
}

func firstOfBatch(sector []byte) int { return int(binary.LittleEndian.Uint16(sector[5:])) }

func (m image) damaged(position int) error {
	return fmt.Errorf("%w: both copies of sector %d of segment %d are bad", ErrDamaged, position, m.number)
}

func (m image) batches() (batches [][][]byte, _ error) {
	var payload []byte
	for first, position := 0, 0; position < sectors; position++ {
		sector, blank := m.sector(position)
		switch {
		case blank:
			return batches, m.checkEnd(first, position)
		case sector != nil && sector[4] != format:
			return nil, fmt.Errorf("the journal has format %d and this release reads format %d", sector[4], format)
		case sector == nil || firstOfBatch(sector) != first:
			return batches, m.damaged(position)
		}
		payload = append(payload, sector[sectorHeader:]...)
		if position+1 == first+int(binary.LittleEndian.Uint16(sector[7:])) {
			records, ok := splitRecords(payload)
			if !ok {
				return batches, m.damaged(position)
			}
			batches, first, payload = append(batches, records), position+1, nil
		}
	}
	return batches, nil
}

// checkEnd makes sure that a blank sector is in the last batch, which begins at first. A later
// batch would show that this one had been synced.
func (m image) checkEnd(first, blank int) error {
	for position := blank + 1; position < sectors; position++ {
		if sector, _ := m.sector(position); sector != nil && firstOfBatch(sector) != first {
			return m.damaged(blank)
		}
	}
	return nil
}

func splitRecords(payload []byte) (records [][]byte, ok bool) {
	for len(payload) >= recordHeader {
		size := uint64(binary.LittleEndian.Uint32(payload))
		if payload = payload[recordHeader:]; size == 0 {
			break
		} else if size > uint64(len(payload)) {
			return nil, false
		}
		records, payload = append(records, slices.Clip(payload[:size])), payload[size:]
	}
	return records, true
}
