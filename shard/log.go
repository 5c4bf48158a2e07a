package shard

import (
	"errors"
	"log/slog"
	"os"
	"time"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"go.etcd.io/bbolt"

	"github.com/otnode/otnode/internal/durable"
	"github.com/otnode/otnode/internal/peer"
)

// openBolt opens a log that syncs every write. Its freelist is rebuilt on
// opening rather than rewritten at every commit (hashicorp/consul#12141).
func openBolt(path string, create bool) (*raftboltdb.BoltStore, error) {
	return raftboltdb.New(raftboltdb.Options{Path: path, MsgpackUseNewTimeFormat: true, BoltOptions: &bbolt.Options{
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
func createLog(path string, voters []peer.ID) error {
	if err := os.RemoveAll(path + durable.Unfinished); err != nil {
		return err
	}
	bolt, err := openBolt(path+durable.Unfinished, true)
	if err != nil {
		return err
	}
	if len(voters) > 0 {
		var members raft.Configuration
		for _, id := range voters {
			members.Servers = append(members.Servers, raft.Server{ID: raft.ServerID(id), Address: raft.ServerAddress(id)})
		}
		config := raft.DefaultConfig()
		config.LocalID = members.Servers[0].ID
		err = raft.BootstrapCluster(config, bolt, bolt, raft.NewDiscardSnapshotStore(), nil, members)
	}
	if err := errors.Join(err, bolt.Close()); err != nil {
		return err
	}
	return durable.Finish(path)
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
