// Package pipe serves the engine to one parent process, the Python package. The two come from
// one release, so none of this is a public interface.
//
// The parent sends a request and waits for its answer. Both are frames of package frame. The
// parent writes its frame to the start of a file in memory, and sends only the frame's length
// through a pipe. The child maps that file, and so solves from the arrays where they lie.
// The answer's length comes back through another pipe, followed by the answer. A length is a
// little-endian uint64. Notices of progress may come ahead of the answer, in the same form.
//
// There are two such files. If an answer says that the child keeps its request, which spares
// it a copy of a matrix, later requests go to the other file.
package pipe

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"syscall"
	"unsafe"

	"github.com/otnode/otnode/internal/format/frame"
)

// Protocol changes with any change to the messages that would mislead an older parent.
const Protocol = "2"

// bulk holds most of a message's numbers, by name. Each has its rows one after another.
type bulk map[string][]float64

// sharedFile is the file that holds the parent's request.
type sharedFile struct {
	file   *os.File
	mapped []byte
}

// view returns the start of the file. Earlier views are void.
func (s *sharedFile) view(length int64) ([]byte, error) {
	if length < 0 || length > math.MaxInt/2 {
		return nil, fmt.Errorf("the input is not a message of protocol %s", Protocol)
	}
	if length > int64(len(s.mapped)) {
		s.unmap()
		// A mapping may reach past the end of its file, which leaves room for larger requests.
		mapped, err := syscall.Mmap(int(s.file.Fd()), 0, 2*int(length), syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_SHARED)
		if err != nil {
			return nil, fmt.Errorf("mapping a request of %d bytes: %w", length, err)
		}
		s.mapped = mapped
	}
	return s.mapped[:length], nil
}

func (s *sharedFile) unmap() {
	// This fails only if nothing is mapped.
	_ = syscall.Munmap(s.mapped)
	s.mapped = nil
}

// parseMessage returns the parts of a frame, which may share its memory.
func parseMessage(data []byte) (document []byte, _ bulk, _ error) {
	rest := bytes.NewBuffer(data)
	header, err := frame.ReadHeader(rest, math.MaxUint16)
	if err != nil {
		return nil, nil, fmt.Errorf("the header of a message: %w", err)
	}
	document = rest.Next(int(header.JSONBytes))
	numbers := make(bulk, len(header.Arrays))
	for _, a := range header.Arrays {
		if a.Bytes() > int64(rest.Len()) {
			return nil, nil, fmt.Errorf("a message ends inside the array %q", a.Name)
		}
		numbers[a.Name] = floatsOf(rest.Next(int(a.Bytes())), a.Type)
	}
	return document, numbers, nil
}

// floatsOf shares the memory of data if that holds aligned float64s. Every processor
// that has a wheel is little-endian.
func floatsOf(data []byte, kind frame.Type) []float64 {
	start, count := unsafe.Pointer(unsafe.SliceData(data)), len(data)/kind.Width()
	if kind == frame.Float64 && count > 0 && uintptr(start)%8 == 0 {
		return unsafe.Slice((*float64)(start), count)
	}
	numbers := make([]float64, count)
	frame.Decode(numbers, kind, data)
	return numbers
}

// writeMessage writes the length of a frame, and the frame.
func writeMessage(out *bufio.Writer, document any, numbers bulk) error {
	text, err := json.Marshal(document)
	if err != nil {
		return err
	}
	var header frame.Header
	length := 0
	for name, values := range numbers {
		header.Arrays = append(header.Arrays, frame.Array{Name: name, Type: frame.Float64, Rows: uint32(len(values)), Columns: 1})
		length += 8 * len(values)
	}
	// Spaces after the JSON align the arrays.
	for (header.Bytes()+len(text))%8 != 0 {
		text = append(text, ' ')
	}
	header.JSONBytes = uint32(len(text))
	length += header.Bytes() + len(text)
	// The writer keeps its first error for Flush.
	_, _ = out.Write(header.Append(binary.LittleEndian.AppendUint64(nil, uint64(length))))
	_, _ = out.Write(text)
	for _, a := range header.Arrays {
		_, _ = out.Write(unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(numbers[a.Name]))), a.Bytes()))
	}
	return out.Flush()
}
