// Package pipe serves the engine to one parent process, the Python package, over a pair of
// pipes. The two come from one release, so none of this is a public interface.
//
// The parent sends a request and waits for its answer. Both are messages of one form, in the
// byte order of the machine:
//
//	uint64   the length of the table
//	uint64   the length of the document
//	table    JSON: [{"name": "matrix", "size": 6}, ...]
//	document JSON: a request, or an answer
//	arrays   float64s, as many as the table says, in its order
//
// The table stands apart so that the next message can be found after a refused document.
package pipe

import (
	"bufio"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"unsafe"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
)

// Protocol changes with any change to the messages that would mislead an older parent.
const Protocol = "2"

// maxText bounds the lengths at the start of a message, and the size of an array.
const maxText = 1 << 40

// arrays holds the bulk of a message's numbers, by name.
type arrays map[string][]float64

// entry is a line of a message's table.
type entry struct {
	Name string `json:"name"`
	Size int64  `json:"size"`
}

// bytesOf shares the memory of numbers, which saves converting a matrix one number at a time.
func bytesOf(numbers []float64) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(numbers))), 8*len(numbers))
}

// readMessage returns io.EOF if the parent has closed the pipe. It skips a message of more
// than limit bytes, unless that is zero, and returns an *engine.Error.
func readMessage(in io.Reader, limit int64) (document []byte, _ arrays, _ error) {
	var lengths [2]uint64
	if err := binary.Read(in, binary.NativeEndian, &lengths); err != nil {
		return nil, nil, err
	}
	if max(lengths[0], lengths[1]) > maxText {
		return nil, nil, fmt.Errorf("the input is not a message of protocol %s", Protocol)
	}
	text, err := io.ReadAll(io.LimitReader(in, int64(lengths[0])))
	if err != nil {
		return nil, nil, err
	}
	var table []entry
	if err := json.Unmarshal(text, &table); err != nil {
		return nil, nil, fmt.Errorf("the table of a message: %w", err)
	}
	size := int64(lengths[1])
	for _, e := range table {
		if e.Size < 0 || e.Size > maxText {
			return nil, nil, fmt.Errorf("the array %q declares %d numbers", e.Name, e.Size)
		}
		size += 8 * e.Size
	}
	if limit > 0 && size > limit {
		if _, err := io.CopyN(io.Discard, in, size); err != nil {
			return nil, nil, err
		}
		return nil, nil, wire.Errorf(engine.LimitExceeded, "the input takes %d MiB and the budget is %d MiB; use fewer points", size>>20, limit>>20)
	}
	document, numbers := make([]byte, lengths[1]), arrays{}
	if _, err := io.ReadFull(in, document); err != nil {
		return nil, nil, err
	}
	for _, e := range table {
		numbers[e.Name] = make([]float64, e.Size)
		if _, err := io.ReadFull(in, bytesOf(numbers[e.Name])); err != nil {
			return nil, nil, err
		}
	}
	return document, numbers, nil
}

func writeMessage(out *bufio.Writer, document any, numbers arrays) error {
	table := []entry{}
	for name, values := range numbers {
		table = append(table, entry{name, int64(len(values))})
	}
	heading, _ := json.Marshal(table) // it holds nothing that JSON lacks
	text, err := json.Marshal(document)
	if err != nil {
		return err
	}
	// The writer keeps its first error for Flush.
	_ = binary.Write(out, binary.NativeEndian, []uint64{uint64(len(heading)), uint64(len(text))})
	_, _ = out.Write(heading)
	_, _ = out.Write(text)
	for _, e := range table {
		_, _ = out.Write(bytesOf(numbers[e.Name]))
	}
	return out.Flush()
}
