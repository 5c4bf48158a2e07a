package wal

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// open returns the journal, with the records that it held.
func open(t testing.TB, dir string, wrap func(File) File) (j *Journal, records []string) {
	t.Helper()
	j, err := Open(dir, wrap, func(record []byte) error {
		records = append(records, string(record))
		return nil
	})
	check(t, err)
	t.Cleanup(j.Close)
	return j, records
}

// sampleRecords are a batch each, of one, two, one and one blocks.
var sampleRecords = []string{"a", strings.Repeat("\x00", 5000), "c", strings.Repeat("d", 1200)}

const sampleSectors = 5 * blockSectors

func sample(t testing.TB) image {
	dir := t.TempDir()
	j, _ := open(t, dir, nil)
	for _, record := range sampleRecords {
		check(t, j.Append([]byte(record)).Wait())
	}
	content, err := os.ReadFile(segmentPath(dir, 0))
	check(t, err)
	return image{0, content}
}

func (m image) records() (records []string, _ error) {
	batches, err := m.batches()
	for _, record := range slices.Concat(batches...) {
		records = append(records, string(record))
	}
	return records, err
}

func (m image) copyOf(half, position int) []byte {
	return m.content[half*SegmentBytes+position*sectorBytes:][:sectorBytes]
}

func TestATornBatchLeavesTheJournalBeforeIt(t *testing.T) {
	t.Parallel()
	whole := sample(t)
	m := image{0, slices.Clone(whole.content)}
	// Each bit says whether one copy of one of these sectors of the last batch reached the disk.
	// The last is padding.
	torn := []int{4 * blockSectors, 4*blockSectors + 2, sampleSectors - 1}
	for written := range 1 << 6 {
		for bit := range 6 {
			half, position := bit/3, torn[bit%3]
			clear(m.copyOf(half, position))
			if written>>bit&1 == 1 {
				copy(m.copyOf(half, position), whole.copyOf(half, position))
			}
		}
		want := sampleRecords[:3]
		if (written|written>>3)&7 == 7 {
			want = sampleRecords
		}
		if got, err := m.records(); err != nil || !slices.Equal(got, want) {
			t.Fatalf("with sectors %06b: %d records, %v", written, len(got), err)
		}
	}
}

func TestAFlippedBitInTheJournalIsHarmlessAndTwoAreDetected(t *testing.T) {
	t.Parallel()
	m := sample(t)
	// Every bit of two headers, and a sample of the rest, up to the first blank sector.
	for bit := range 8 * sectorBytes * (sampleSectors + 1) {
		at, mask := bit/8, byte(1)<<(bit%8)
		if bit%1013 != 0 && at%((sampleSectors-1)*sectorBytes) >= sectorHeader {
			continue
		}
		for step, half := range []int{0, SegmentBytes, 0} {
			m.content[half+at] ^= mask
			got, err := m.records()
			if both := step == 1; both && !errors.Is(err, ErrDamaged) || !both && (err != nil || !slices.Equal(got, sampleRecords)) {
				t.Fatalf("bit %d, step %d: %d records, %v", bit, step, len(got), err)
			}
		}
		m.content[SegmentBytes+at] ^= mask
	}
}

func TestAJournalThatIsCutOrHasAGapIsDetectedOrWhole(t *testing.T) {
	t.Parallel()
	m, dir := sample(t), t.TempDir()
	try := func(number uint64, content []byte) (records []string, err error) {
		check(t, os.WriteFile(segmentPath(dir, number), content, 0o600))
		j, err := Open(dir, nil, func(r []byte) error { records = append(records, string(r)); return nil })
		if err == nil {
			j.Close()
		}
		return records, err
	}
	for _, size := range []int{0, 100, sectorBytes, 5 * sectorBytes, sampleSectors*sectorBytes - 1} {
		if _, err := try(0, m.content[:size]); !errors.Is(err, ErrDamaged) {
			t.Errorf("cut to %d bytes: %v", size, err)
		}
	}
	if got, err := try(0, m.content[:SegmentBytes+100]); err != nil || !slices.Equal(got, sampleRecords) {
		t.Errorf("with one half left: %d records, %v", len(got), err)
	}
	if _, err := try(2, make([]byte, 2*SegmentBytes)); !errors.Is(err, ErrDamaged) {
		t.Errorf("with a segment missing: %v", err)
	}
	if _, err := (image{1, m.content}).records(); !errors.Is(err, ErrDamaged) {
		t.Errorf("under another segment's name: %v", err)
	}
	clear(m.copyOf(0, 2))
	clear(m.copyOf(1, 2))
	if _, err := m.records(); !errors.Is(err, ErrDamaged) {
		t.Errorf("with a blank sector before the last batch: %v", err)
	}
}

func TestALaterFormatIsRefusedAndNotTakenForDamage(t *testing.T) {
	t.Parallel()
	m := sample(t)
	sector := m.copyOf(0, 0)
	sector[4]++
	binary.LittleEndian.PutUint32(sector, checksum(0, 0, sector))
	if _, err := m.records(); err == nil || errors.Is(err, ErrDamaged) || !strings.Contains(err.Error(), "format 2") {
		t.Fatal(err)
	}
}

// hooked asks before each write and sync whether that is to fail.
type hooked struct {
	File
	before func() error
}

func (h hooked) WriteAt(p []byte, offset int64) (int, error) {
	if err := h.before(); err != nil {
		return 0, err
	}
	return h.File.WriteAt(p, offset)
}

func (h hooked) Sync() error {
	if err := h.before(); err != nil {
		return err
	}
	return h.File.Sync()
}

func TestAFailureAtEachStepOfTheJournalIsReportedAndLosesNothing(t *testing.T) {
	t.Parallel()
	// A batch takes two writes and a sync.
	for failAt := range int64(6) {
		var steps atomic.Int64
		dir := t.TempDir()
		j, _ := open(t, dir, func(f File) File {
			return hooked{f, func() error {
				if steps.Add(1)-1 == failAt {
					return syscall.ENOSPC
				}
				return nil
			}}
		})
		want := []string{"a", "b", "c"}
		for i, record := range want {
			if err := j.Append([]byte(record)).Wait(); errors.Is(err, syscall.ENOSPC) != (int64(i) == failAt/3) {
				t.Fatalf("failing at step %d, record %d got %v", failAt, i, err)
			}
		}
		j.Close()
		if _, got := open(t, dir, nil); !slices.Equal(slices.Compact(got), want) {
			t.Fatalf("failing at step %d, it holds %q", failAt, got)
		}
	}
}

// recorded notes where each write begins.
type recorded struct {
	File
	offsets *[]int64
}

func (r recorded) WriteAt(p []byte, offset int64) (int, error) {
	*r.offsets = append(*r.offsets, offset)
	return r.File.WriteAt(p, offset)
}

func TestNoBatchSharesABlockWithAnEarlierOne(t *testing.T) {
	t.Parallel()
	var offsets []int64
	j, _ := open(t, t.TempDir(), func(f File) File { return recorded{f, &offsets} })
	for _, record := range sampleRecords {
		check(t, j.Append([]byte(record)).Wait())
	}
	if len(offsets) != 2*len(sampleRecords) || slices.ContainsFunc(offsets, func(offset int64) bool { return offset%4096 != 0 }) {
		t.Fatalf("the writes begin at %v", offsets)
	}
}

// unreadable fails to read the pages at some offsets.
type unreadable struct {
	io.ReaderAt
	offsets []int64
}

func (u unreadable) ReadAt(p []byte, offset int64) (int, error) {
	if slices.Contains(u.offsets, offset) {
		return 0, syscall.EIO
	}
	return u.ReaderAt.ReadAt(p, offset)
}

func TestAFailedReadOfTheJournalIsHarmlessOrReportedAsSuch(t *testing.T) {
	t.Parallel()
	file := bytes.NewReader(sample(t).content)
	if batches, err := readBatches(unreadable{file, []int64{0}}, 0); err != nil || len(batches) != len(sampleRecords) {
		t.Errorf("with one half readable: %d batches, %v", len(batches), err)
	}
	_, err := readBatches(unreadable{file, []int64{0, SegmentBytes}}, 0)
	if !errors.Is(err, ErrUnreadable) || !errors.Is(err, syscall.EIO) || errors.Is(err, ErrDamaged) {
		t.Errorf("with neither: %v", err)
	}
}

func TestTheLastBatchIsWrittenAgainAfterACrash(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	j, _ := open(t, dir, nil)
	check(t, errors.Join(j.Append([]byte("a")).Wait(), j.Append([]byte("b")).Wait()))
	j.Close()
	j, _ = open(t, dir, nil)
	check(t, j.Sync())
	j.Close()
	// The power fails, and it turns out that the first process never synced its last batch.
	m := image{content: make([]byte, 2*SegmentBytes)}
	content, err := os.ReadFile(segmentPath(dir, 0))
	copy(m.content, content[:blockSectors*sectorBytes])
	check(t, errors.Join(err, os.WriteFile(segmentPath(dir, 0), m.content, 0o600)))
	if _, got := open(t, dir, nil); !slices.Equal(got, []string{"a", "b"}) {
		t.Fatalf("it holds %q", got)
	}
}

func TestWritersWhoWaitTogetherShareASync(t *testing.T) {
	t.Parallel()
	release := make(chan struct{})
	j, _ := open(t, t.TempDir(), func(f File) File { return hooked{f, func() error { <-release; return nil }} })
	var last *Batch
	for i := range 100 {
		last = j.Append(fmt.Append(nil, i))
	}
	close(release)
	if err, stats := last.Wait(), j.Stats(); err != nil || stats.Records != 100 || stats.Syncs > 2 {
		t.Fatalf("%+v, %v", stats, err)
	}
}

func TestTrimDropsOnlyWhatWasSaved(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	j, _ := open(t, dir, nil)
	for i := range 5 {
		j.Append(bytes.Repeat([]byte{byte(i)}, MaxRecord))
	}
	if err := j.Trim(func() error { return syscall.EIO }); !errors.Is(err, syscall.EIO) || j.Segments() != 2 {
		t.Fatalf("%d segments, %v", j.Segments(), err)
	}
	check(t, j.Trim(func() error { return j.Append([]byte("meanwhile")).Wait() }))
	j.Close()
	j, got := open(t, dir, nil)
	if !slices.Equal(got, []string{"meanwhile"}) {
		t.Fatalf("it holds %d records", len(got))
	}
	check(t, j.Trim(func() error { return nil }))
	j.Close()
	if _, err := os.Stat(dir); err == nil {
		t.Fatal("an empty journal has left its directory")
	}
}

func FuzzSegment(f *testing.F) {
	whole := sample(f)
	f.Add(uint16(5), []byte{1})
	f.Add(uint16(700), bytes.Repeat([]byte{0xff}, 600))
	f.Fuzz(func(t *testing.T, at uint16, patch []byte) {
		m := image{0, slices.Clone(whole.content)}
		copy(m.content[at:SegmentBytes], patch)
		if got, err := m.records(); err != nil || !slices.Equal(got, sampleRecords) {
			t.Fatalf("damage to one half gives %d records, %v", len(got), err)
		}
		splitRecords(patch)
	})
}
