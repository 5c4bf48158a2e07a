package shard

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/hashicorp/raft"

	"github.com/otnode/otnode/internal/durable"
	"github.com/otnode/otnode/internal/net/peer"
	"github.com/otnode/otnode/shard/internal/wal"
)

// A damaged journal is set aside under a name of its own, and never deleted. Any replica may have
// lost entries or votes with it, so all count as damaged, to be rebuilt from other nodes. A replica
// that is its group's only voter has nowhere to be rebuilt from, and on request goes on with what is left.

func (c Config) journalPath() string { return cmp.Or(c.JournalDir, filepath.Join(c.Dir, journalDir)) }

// givesUpJournal reports whether an error on opening the journal has it set aside.
func (c Config) givesUpJournal(err error) bool {
	return errors.Is(err, wal.ErrDamaged) || errors.Is(err, wal.ErrUnreadable) && c.AcceptJournalLoss
}

// CheckJournal returns an error if the disk fails to read the journal in a directory. It changes nothing.
func CheckJournal(dir string) error {
	err := wal.Read(dir, func([]byte) error { return nil })
	// A segment that has just gone belongs to a running node, which the directory's lock will show.
	if errors.Is(err, wal.ErrUnreadable) && !errors.Is(err, fs.ErrNotExist) {
		return adviseOnJournal(err)
	}
	return nil
}

func adviseOnJournal(err error) error {
	if !errors.Is(err, wal.ErrUnreadable) {
		return err
	}
	return fmt.Errorf("%w; nothing is known to be lost, so mend the disk and start the node again, "+
		"or if the journal is gone for good, start it with --accept-journal-loss", err)
}

// asidePaths returns the path of the journal that was last set aside, or "", and that for the next.
func (c Config) asidePaths() (last, next string, _ error) {
	for number := 1; ; number++ {
		next = fmt.Sprint(c.journalPath(), damagedSuffix, "-", number)
		if _, err := os.Stat(next); errors.Is(err, fs.ErrNotExist) {
			return last, next, nil
		} else if err != nil {
			return "", "", err
		}
		last = next
	}
}

func (s *logSet) setJournalAside(config Config, names []string) error {
	_, aside, err := config.asidePaths()
	if err != nil {
		return err
	}
	// The marks go first: without them, logs that lack their last changes would pass for whole.
	if err := s.markDamaged(names...); err != nil {
		return err
	}
	if err := durable.Finish(config.journalPath(), aside); err != nil {
		return err
	}
	config.Log.Warn("the journal is set aside; delete it once the node is well", "path", aside)
	return nil
}

// salvage takes the mark of damage off each log whose only voter is this node, and whose file is
// sound. It first adds to the file what the journal that was set aside holds before its damage.
func (s *logSet) salvage(config Config, names []string) error {
	aside, _, err := config.asidePaths()
	if err != nil || aside == "" {
		return err
	}
	left := &logSet{dir: s.dir, buffers: map[string]*logBuffer{}}
	err = wal.Read(aside, func(data []byte) error {
		record, err := decodeJournalRecord(data)
		if err == nil {
			left.replay(record)
		}
		return err
	})
	if err != nil && !config.givesUpJournal(err) {
		return err
	}
	for _, name := range names {
		if !s.damaged[name] {
			continue
		}
		log := config.Log.With("group", name)
		last, err := left.buffer(name).salvage(config.Network.Self(), config.Snapshots.Group(name))
		if errors.Is(err, ErrDisk) {
			return err
		} else if err != nil {
			log.Warn("a replica cannot go on without the journal", "error", err)
			continue
		}
		if err := s.unmarkDamaged(name); err != nil {
			return err
		}
		log.Warn("a replica goes on without the journal, and may have lost its latest writes", "index", last)
	}
	return nil
}

// salvage brings a log's file as far as it can, and returns its last index. The buffer holds the
// records before the journal's damage.
func (b *logBuffer) salvage(self peer.ID, snapshots raft.SnapshotStore) (uint64, error) {
	defer func() { _ = b.closeFile() }() // all that counts has been synced
	err := b.openFile(true)
	if errors.Is(err, ErrDamaged) && b.unbuilt {
		// The file was never built, so the journal has the log from its start.
		err = buildLog(b.logs.path(b.name), *b.head.Load(), b.tail)
		if err == nil {
			err = b.openFile(false)
		}
	}
	if err != nil {
		return 0, err
	}
	// The file may have been written after the last of those records, which must then not take it back.
	h := b.file.Load().head
	if replayed := b.head.Load(); replayed != nil && replayed.last.Compare(h.last) > 0 {
		h = *replayed
	} else {
		b.tail = nil
	}
	members, err := b.members(h, snapshots)
	if err != nil {
		return 0, err
	}
	if slices.ContainsFunc(members.Servers, func(s raft.Server) bool { return (s.Suffrage == raft.Voter) != (s.ID == raft.ServerID(self)) }) {
		return 0, errors.New("other nodes vote in its group, and it is rebuilt from them")
	}
	// Terms that were lost must not be used again for other entries.
	h.term += forcedTerms
	return h.last.Index, b.file.Load().commit(h, b.tail)
}

// members returns the last configuration in a log that has the given head, or else its snapshot's.
func (b *logBuffer) members(h head, snapshots raft.SnapshotStore) (none raft.Configuration, _ error) {
	list, err := snapshots.List()
	if err != nil {
		return none, snapshotFault(err)
	}
	var covered uint64
	if len(list) > 0 {
		covered = list[0].Index
	}
	for index := h.last.Index; h.holds(index) && index > covered; index-- {
		var entry raft.Log
		if err := b.read(index, &entry); err != nil {
			return none, err
		}
		if entry.Type == raft.LogConfiguration {
			return raft.DecodeConfiguration(entry.Data), nil
		}
	}
	if len(list) == 0 {
		return none, errors.New("its members are not known")
	}
	return list[0].Configuration, nil
}
