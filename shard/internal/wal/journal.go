// Package wal is a write-ahead log, the journal, that many writers share. Records that arrive
// while one sync is under way go to disk together in the next, which is known as group commit.
//
// The journal is read only when it is opened. Its owner copies the records' effects to their
// lasting place from time to time, and then drops the segments that held them.
package wal

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync"
	"time"

	"github.com/otnode/otnode/internal/durable"
	"github.com/otnode/otnode/internal/inject"
	"github.com/otnode/otnode/internal/sched/wait"
)

// MaxRecord is the size of the largest record.
const MaxRecord = 1 << 20

var (
	// ErrDamaged reports that records which were synced are lost.
	ErrDamaged = errors.New("the journal is damaged")
	// ErrUnreadable reports a failure of the disk, which may pass. It says nothing of the records.
	ErrUnreadable = errors.New("the journal cannot be read")
)

// A sync takes processor time too. After one that served busyBatch records or more, the next
// begins no sooner than busyInterval after it began. A lone writer is never delayed.
const (
	busyBatch    = 3
	busyInterval = 3 * time.Millisecond
)

// Batch is the records that share one sync.
type Batch struct {
	records [][]byte
	size    int
	done    chan struct{}
	err     error
}

// Done closes when Wait no longer blocks.
func (b *Batch) Done() <-chan struct{} { return b.done }

// Wait returns nil once the batch, and every record before it, is on disk. After an error the
// records are still queued, and are written before any later ones: see Journal.Sync.
func (b *Batch) Wait() error {
	<-b.done
	return b.err
}

// Journal is safe for concurrent use.
type Journal struct {
	dir  string
	wrap func(File) File
	// wake has the writer goroutine empty the queue, and closes to end it.
	wake    chan struct{}
	stopped chan struct{}

	mu     sync.Mutex
	queue  []*Batch
	closed bool
	stats  Stats

	// files guards the rest. The segments on disk are those from oldest to next-1. The last of
	// them is current, unless that is nil.
	files        sync.Mutex
	oldest, next uint64
	current      *segment
}

// Stats count what has been synced since Open.
type Stats struct{ Syncs, Records uint64 }

// Open passes the records in dir to replay, in order. A run of records may be passed twice in
// a row, so replaying one again must do no harm. The records are not known to be on disk until
// Sync has succeeded. Nothing is created before the first Append.
//
// Wrap, unless nil, is applied to each file that is written.
func Open(dir string, wrap func(File) File, replay func(record []byte) error) (*Journal, error) {
	j := &Journal{dir: dir, wrap: wrap, wake: make(chan struct{}, 1), stopped: make(chan struct{})}
	last, err := j.read(replay)
	if err != nil {
		return nil, err
	}
	if _, err := durable.Tidy(dir, ""); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	// If the last process died before its sync, or that sync failed, the last batch may be in
	// the kernel's cache alone. Syncing it again would prove nothing, so it is written again.
	for _, record := range last {
		j.enqueue(record)
	}
	go j.run()
	return j, nil
}

// Read passes the records in dir to replay as Open does, and changes nothing. With ErrDamaged or
// ErrUnreadable it has passed all that come before the fault.
func Read(dir string, replay func(record []byte) error) error {
	_, err := (&Journal{dir: dir}).read(replay)
	return err
}

// read finds the segments, replays their records, and returns those of the last batch.
func (j *Journal) read(replay func(record []byte) error) (last [][]byte, _ error) {
	numbers, err := listSegments(j.dir)
	if len(numbers) == 0 {
		return nil, err
	}
	j.oldest, j.next = numbers[0], numbers[0]
	for _, number := range numbers {
		if number != j.next {
			return nil, fmt.Errorf("%w: segment %d is missing", ErrDamaged, j.next)
		}
		batches, fault := readSegment(j.dir, number)
		for _, last = range batches {
			for _, record := range last {
				if err := replay(record); err != nil {
					return nil, err
				}
			}
		}
		if fault != nil {
			return nil, fault
		}
		j.next++
	}
	return last, nil
}

// Append queues a record of 1 to MaxRecord bytes, which the caller must not change afterwards.
func (j *Journal) Append(record []byte) *Batch {
	if len(record) == 0 || len(record) > MaxRecord {
		panic(fmt.Sprintf("journal: a record of %d bytes", len(record)))
	}
	return j.submit(record)
}

// Sync returns nil once all earlier records are on disk. It tries again those that have failed.
func (j *Journal) Sync() error { return j.submit(nil).Wait() }

func (j *Journal) submit(record []byte) *Batch {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.closed {
		refused := &Batch{done: make(chan struct{}), err: fs.ErrClosed}
		close(refused.done)
		return refused
	}
	wait.Signal(j.wake)
	return j.enqueue(record)
}

// enqueue returns the last batch, with the record added to it unless that is nil.
func (j *Journal) enqueue(record []byte) *Batch {
	if n := len(j.queue); n == 0 || j.queue[n-1].size+recordHeader+len(record) > maxBatch {
		j.queue = append(j.queue, &Batch{done: make(chan struct{})})
	}
	b := j.queue[len(j.queue)-1]
	if record != nil {
		b.records, b.size = append(b.records, record), b.size+recordHeader+len(record)
	}
	return b
}

func (j *Journal) run() {
	defer close(j.stopped)
	for range j.wake {
		for b := j.take(); b != nil; b = j.take() {
			began, busy := time.Now(), len(b.records) >= busyBatch
			if err := j.write(b); err != nil {
				j.fail(b, err)
				break
			}
			j.succeed(b)
			if busy {
				time.Sleep(busyInterval - time.Since(began))
			}
		}
	}
}

func (j *Journal) take() (b *Batch) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if len(j.queue) > 0 {
		b, j.queue[0] = j.queue[0], nil
		j.queue = j.queue[1:]
	}
	return b
}

func (j *Journal) succeed(b *Batch) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if b.size > 0 {
		j.stats = Stats{j.stats.Syncs + 1, j.stats.Records + uint64(len(b.records))}
	}
	b.records = nil
	close(b.done)
}

// fail gives the error to all who wait, and queues their records again. They cannot simply be
// forgotten, since some may have reached the disk.
func (j *Journal) fail(first *Batch, err error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.queue = append([]*Batch{first}, j.queue...)
	for i, b := range j.queue {
		j.queue[i] = &Batch{records: b.records, size: b.size, done: make(chan struct{})}
		b.records, b.err = nil, err
		close(b.done)
	}
}

func (j *Journal) write(b *Batch) (err error) {
	if b.size == 0 {
		return nil
	}
	j.files.Lock()
	defer j.files.Unlock()
	if j.current == nil || !j.current.fits(b.size) {
		j.endSegment()
		if j.current, err = createSegment(j.dir, j.next, j.wrap); err != nil {
			return err
		}
		j.next++
	}
	inject.DiskWrite()
	if err = j.current.write(b.records); err != nil {
		// A sync that is tried again may succeed without writing, so the file is given up. If
		// it holds nothing that was synced, the next try replaces it.
		if j.current.used == 0 {
			j.next--
		}
		j.endSegment()
	}
	return err
}

func (j *Journal) endSegment() {
	if j.current != nil {
		_ = j.current.file.Close() // all that counts has been synced
		j.current = nil
	}
}

// Trim calls save, and if that succeeds drops every record that was appended before the
// call. Save must make their effects durable elsewhere. Appends go on meanwhile, but calls to
// Trim must not overlap.
func (j *Journal) Trim(save func() error) error {
	if err := j.Sync(); err != nil {
		return err
	}
	j.files.Lock()
	j.endSegment()
	oldest, end := j.oldest, j.next
	j.files.Unlock()
	if err := save(); err != nil {
		return err
	}
	// The oldest goes first, so that a crash leaves an unbroken run up to the newest record.
	for number := oldest; number < end; number++ {
		if err := durable.Remove(segmentPath(j.dir, number)); err != nil {
			return err
		}
		j.files.Lock()
		j.oldest = number + 1
		j.files.Unlock()
	}
	return nil
}

// Segments counts the journal's files. Each holds up to SegmentBytes of records.
func (j *Journal) Segments() int {
	j.files.Lock()
	defer j.files.Unlock()
	return int(j.next - j.oldest)
}

// Stats returns the present counts.
func (j *Journal) Stats() Stats {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.stats
}

// Close waits for the records that are being written, and refuses any more. The journal's
// directory is removed if Trim has left it empty.
func (j *Journal) Close() {
	j.mu.Lock()
	if !j.closed {
		j.closed = true
		close(j.wake)
	}
	j.mu.Unlock()
	<-j.stopped
	j.files.Lock()
	defer j.files.Unlock()
	j.endSegment()
	_ = os.Remove(j.dir)
}
