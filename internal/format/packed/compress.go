package packed

import (
	"bytes"
	"sync"

	"github.com/klauspost/compress/zstd"

	"github.com/otnode/otnode/internal/format/codec"
)

// A block is one Zstandard frame, with no checksum: the snapshot around it has one.

// The options are constants, so neither constructor can fail.
var (
	encoder = sync.OnceValue(func() *zstd.Encoder {
		e, _ := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithWindowSize(4*blockBytes), zstd.WithEncoderCRC(false))
		return e
	})
	decoder = sync.OnceValue(func() *zstd.Decoder {
		d, _ := zstd.NewReader(nil)
		return d
	})
)

// compress returns a block that takes no more memory than its length.
func compress(data []byte) []byte { return bytes.Clone(encoder().EncodeAll(data, nil)) }

// expandedBytes returns the length that a block has before compression.
func expandedBytes(compressed []byte) int {
	var header zstd.Header
	_ = header.Decode(compressed) // Add made it, or Load checked it
	return int(header.FrameContentSize)
}

// expand appends a block's records to buffer. It takes no memory for a length that the data could not fill.
func expand(buffer, compressed []byte) ([]byte, error) {
	// The format's densest part is a run of 128 KiB in four bytes.
	const maxExpansion = 32 << 10
	var header zstd.Header
	if header.Decode(compressed) != nil || header.FrameContentSize > maxExpansion*uint64(len(compressed)) {
		return nil, codec.ErrMalformed
	}
	return decoder().DecodeAll(compressed, buffer)
}
