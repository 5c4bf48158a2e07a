package shard

import (
	"errors"
	"log/slog"
	"os"
	"slices"
	"time"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"go.etcd.io/bbolt"

	"github.com/otnode/otnode/internal/durable"
	"github.com/otnode/otnode/internal/peer"
)

// openBolt opens a log that syncs every write. Its freelist is rebuilt on
// opening rather than rewritten at every commit (hashicorp/consul#12141). Only
// a file that is being created, and is no log until it is renamed, syncs once.
func openBolt(path string, create bool) (*raftboltdb.BoltStore, error) {
	return raftboltdb.New(raftboltdb.Options{Path: path, NoSync: create, MsgpackUseNewTimeFormat: true, BoltOptions: &bbolt.Options{
		NoGrowSync:     create,
		NoFreelistSync: true,
		FreelistType:   bbolt.FreelistMapType,
		Timeout:        time.Second,
		// A log that has gone must never come back empty.
		OpenFile: func(name string, flag int, mode os.FileMode) (*os.File, error) {
			if !create {
				flag &^= os.O_CREATE
			}
			return os.OpenFile(name, flag, mode)
		},
	}})
}

// createLog builds the file under another name, because Raft's bootstrap takes
// two writes and a crash between them leaves a group that can never elect.
func createLog(path string, voters []peer.ID, floor Position) error {
	if err := os.RemoveAll(path + durable.Unfinished); err != nil {
		return err
	}
	bolt, err := openBolt(path+durable.Unfinished, true)
	if err != nil {
		return err
	}
	if len(voters) > 0 {
		config := raft.DefaultConfig()
		config.LocalID = raft.ServerID(voters[0])
		err = raft.BootstrapCluster(config, bolt, bolt, raft.NewDiscardSnapshotStore(), nil, configuration(voters, nil))
	} else {
		err = writeFloor(bolt, floor)
	}
	if err := errors.Join(err, bolt.Sync(), bolt.Close()); err != nil {
		return err
	}
	return durable.Finish(path)
}

func configuration(voters, learners []peer.ID) (c raft.Configuration) {
	for i, id := range slices.Concat(voters, learners) {
		server := raft.Server{ID: raft.ServerID(id), Address: raft.ServerAddress(id)}
		if i >= len(voters) {
			server.Suffrage = raft.Nonvoter
		}
		c.Servers = append(c.Servers, server)
	}
	return c
}

func lastPosition(logs raft.LogStore, snapshots raft.SnapshotStore) (last Position, _ error) {
	index, err := logs.LastIndex()
	if err == nil && index > 0 {
		var entry raft.Log
		err = logs.GetLog(index, &entry)
		last = Position{entry.Term, entry.Index}
	}
	list, listErr := snapshots.List()
	if len(list) > 0 && list[0].Index > last.Index {
		last = Position{list[0].Term, list[0].Index}
	}
	return last, errors.Join(err, listErr)
}

// impose appends a configuration that no leader proposed. Its term is so far
// ahead that no replica of the old one, should it return, can overwrite it.
// raft.RecoverCluster would do without a new term, and solve the whole log first.
func impose(bolt *raftboltdb.BoltStore, snapshots raft.SnapshotStore, members raft.Configuration) error {
	last, err := lastPosition(bolt, snapshots)
	if err != nil {
		return err
	}
	term, err := bolt.GetUint64(termKey)
	if err != nil {
		return err
	}
	term += 1 << 32
	if err := bolt.SetUint64(termKey, term); err != nil {
		return err
	}
	return bolt.StoreLog(&raft.Log{Index: last.Index + 1, Term: term, Type: raft.LogConfiguration, Data: raft.EncodeConfiguration(members)})
}

// holds reports whether a log has the given entry, and so, by Raft's log
// matching property, agrees with the leader up to it.
func holds(logs raft.LogStore, index, term uint64) bool {
	var entry raft.Log
	return logs.GetLog(index, &entry) == nil && entry.Term == term
}

// dropStaleLog finishes an install that was cut short between storing the
// snapshot and emptying the log. Such a log can hold entries that were never
// committed, and a leader would pass them on.
func dropStaleLog(logs raft.LogStore, snapshot *raft.SnapshotMeta) error {
	first, err := logs.FirstIndex()
	if err != nil || first == 0 || first > snapshot.Index || holds(logs, snapshot.Index, snapshot.Term) {
		return err
	}
	last, err := logs.LastIndex()
	if err != nil {
		return err
	}
	return logs.DeleteRange(first, last)
}

// logStore is the log as Raft sees it.
type logStore struct {
	raft.LogStore
	log *slog.Logger
	// stored hears of each successful write.
	stored func(entries int)
	// needed gives the oldest entry that a live follower still needs.
	needed func() uint64
}

// IsMonotonic makes Raft empty the log when it installs a snapshot. A stale log
// would otherwise survive and be refused for ever (hashicorp/raft#697).
func (logStore) IsMonotonic() bool { return true }

func (l logStore) StoreLog(entry *raft.Log) error { return l.StoreLogs([]*raft.Log{entry}) }

func (l logStore) StoreLogs(entries []*raft.Log) error {
	if err := l.LogStore.StoreLogs(entries); err != nil {
		l.log.Error("cannot write the log", "error", err)
		return err
	}
	l.stored(len(entries))
	return nil
}

// DeleteRange spares what a follower needs, however long its restore takes. A
// fixed trailing log can be outrun, and the follower then restores for ever
// (hashicorp/consul#9609). Only a leader has followers, and a leader deletes
// only to compact.
func (l logStore) DeleteRange(first, last uint64) error {
	needed := l.needed()
	if needed <= first {
		return nil
	}
	return l.LogStore.DeleteRange(first, min(last, needed-1))
}
