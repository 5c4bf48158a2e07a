package snapshot

import (
	"cmp"
	"context"
	"errors"
	"io"
	"strconv"
	"syscall"
	"time"

	"github.com/cockroachdb/pebble"

	"github.com/otnode/otnode/internal/format/codec"
	"github.com/otnode/otnode/internal/sched/wait"
)

// reopenOnFailure runs until Close.
func (s *Store) reopenOnFailure(ctx context.Context) {
	for wait.For(ctx, s.failures) {
		if err := s.reopen(); err != nil {
			s.log.Debug("cannot reopen the snapshot store yet", "error", err.Error())
			wait.Signal(s.failures)
		}
		if !wait.Pause(ctx, reopenEvery) {
			return
		}
	}
}

// reopen opens Pebble afresh, as after a crash. That copies its log into a new
// table, so nothing rests on a sync that has failed.
func (s *Store) reopen() error {
	old := s.current()
	if old.writable() == nil {
		return nil
	}
	if err := s.Probe(); err != nil {
		return err
	}
	s.life.Lock()
	defer s.life.Unlock()
	if !old.closed {
		// Until reads have failed for good, one that has failed may have cost this opening whole tables.
		unreadable := s.staysUnreadable(old)
		if unreadable || old.corrupt.Load() && old.disk.readErr() == nil {
			if err := s.salvage(old, unreadable); err != nil {
				return err
			}
		}
		old.closed = true
		_ = old.Close() // it reports the views of readers that are still open
	}
	d, err := s.openNewest()
	if err != nil {
		return err
	}
	if s.db = d; d.writable() == nil {
		s.log.Info("the snapshot store works again")
	}
	return d.writable()
}

// staysUnreadable counts an opening that has ended, and reports whether reads have failed for good.
// The caller holds s.life.
func (s *Store) staysUnreadable(ended *database) bool {
	if ended.disk.readErr() == nil || time.Since(ended.opened) > unreadableWithin {
		s.unreadable = 0
		return false
	}
	s.unreadable++
	return s.unreadable%unreadableOpenings == 0
}

// probeBytes is the room that a disk must have to count as working again.
const probeBytes = 2 << 20

// Probe returns nil if the store's disk has a little room, and syncs.
func (s *Store) Probe() error {
	s.probing.Lock()
	defer s.probing.Unlock()
	if time.Since(s.probed) < reopenEvery/2 {
		return s.probeErr
	}
	path := s.fs.PathJoin(s.dir, probeFile)
	file, err := s.fs.Create(path)
	if err == nil {
		if _, err = file.Write(make([]byte, probeBytes)); err == nil {
			err = file.Sync()
		}
		err = cmp.Or(err, file.Close())
		_ = s.fs.Remove(path)
	}
	s.probed, s.probeErr = time.Now(), err
	return err
}

// salvage copies every snapshot that can be read into the next directory. Pebble
// could never compact the damaged table away, even with all its keys deleted.
// Unreadable has it leave out a snapshot that the disk fails to read, too.
func (s *Store) salvage(from *database, unreadable bool) error {
	if s.groups == nil {
		return errors.New("the store has not been swept, so its groups are not known")
	}
	building := s.fs.PathJoin(s.dir, buildingDir)
	if err := s.fs.RemoveAll(building); err != nil {
		return err
	}
	to, err := s.openDatabase(buildingDir)
	if err != nil {
		return err
	}
	for name := range s.groups {
		err = s.note(from, copyGroup(to, from, name))
		if errors.Is(err, ErrDamaged) || unreadable && errors.Is(err, syscall.EIO) && to.disk.err() == nil {
			s.log.Error("a damaged snapshot is dropped", "group", name, "error", err.Error())
			start, end := span(groupPrefix(name))
			err = to.DeleteRange(start, end, pebble.NoSync)
		}
		if err = cmp.Or(err, to.disk.err()); err != nil {
			break
		}
	}
	if !unreadable {
		err = cmp.Or(err, from.disk.readErr())
	}
	if err = cmp.Or(err, to.Flush(), to.Close(), to.disk.err()); err != nil {
		return errors.Join(err, s.fs.RemoveAll(building))
	}
	return s.fs.Rename(building, s.fs.PathJoin(s.dir, strconv.Itoa(s.number+1)))
}

func copyGroup(to, from *database, name string) error {
	key := manifestKey(name)
	content, err := get(from, key)
	if errors.Is(err, pebble.ErrNotFound) {
		return nil
	} else if err != nil {
		return err
	}
	m, err := decodeManifest(content)
	if err != nil {
		return err
	}
	for source := newChunks(from, name, m); ; {
		key, chunk, err := source.next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err
		}
		if err := to.Set(key, codec.Seal(key, chunk), pebble.NoSync); err != nil {
			return err
		}
	}
	return to.Set(key, codec.Seal(key, content), pebble.NoSync)
}
