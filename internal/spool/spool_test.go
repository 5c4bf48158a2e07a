package spool

import (
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
	"testing/iotest"
)

func TestABufferGivesBackWhatItTookWithOrWithoutADisk(t *testing.T) {
	data := make([]byte, InMemory+300)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	dir := t.TempDir()
	for path, works := range map[string]bool{dir: true, filepath.Join(dir, "missing"): false} {
		b := Buffer{Dir: path}
		_, err := b.Write(data[:InMemory+100])
		_, _ = b.Write(data[InMemory+100:])
		if (err == nil) != works || (len(b.tail) == 200) != works {
			t.Errorf("%s: %d bytes are in memory: %v", path, len(b.tail), err)
		}
		if files, _ := os.ReadDir(dir); len(files) > 0 {
			t.Errorf("a crash would leave %v", files)
		}
		// The reader is tried across the end of the file.
		const from = InMemory - 100
		if err := iotest.TestReader(io.NewSectionReader(&b, from, b.Size()-from), data[from:]); err != nil {
			t.Error(err)
		}
		b.Close()
	}
}
