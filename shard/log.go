package shard

import (
	"slices"

	"github.com/hashicorp/raft"

	"github.com/otnode/otnode/internal/net/peer"
)

// newLog returns the content of a new log. With voters it begins as raft.BootstrapCluster
// would have it.
func newLog(voters []peer.ID, floor Position) (head, []entryRecord) {
	if len(voters) == 0 {
		return head{term: floor.Term, floor: floor}, nil
	}
	first := &raft.Log{Index: 1, Term: 1, Type: raft.LogConfiguration, Data: raft.EncodeConfiguration(configuration(voters, nil))}
	return head{term: 1, first: 1, last: Position{Term: 1, Index: 1}}, encodeEntries([]*raft.Log{first})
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

func lastPosition(file *replicaLog, snapshots raft.SnapshotStore) (Position, error) {
	last := file.head.Load().last
	list, err := snapshots.List()
	if len(list) > 0 && list[0].Index > last.Index {
		last = Position{list[0].Term, list[0].Index}
	}
	return last, err
}

// forcedTerms is more than elections can have raised a term by.
const forcedTerms = 1 << 32

// forceConfiguration appends a configuration that no leader proposed. Its term is so far ahead that
// no replica of the old configuration can overwrite it. raft.RecoverCluster is not used, because it
// keeps the term, and solves the whole log first.
func forceConfiguration(file *replicaLog, snapshots raft.SnapshotStore, members raft.Configuration) error {
	last, err := lastPosition(file, snapshots)
	if err != nil {
		return snapshotFault(err)
	}
	term := file.head.Load().term + forcedTerms
	if err := file.changeHead(func(h *head) { h.term = term }); err != nil {
		return err
	}
	return file.StoreLog(&raft.Log{Index: last.Index + 1, Term: term, Type: raft.LogConfiguration, Data: raft.EncodeConfiguration(members)})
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
func dropStaleLog(file *replicaLog, snapshot *raft.SnapshotMeta) error {
	h := file.head.Load()
	if h.first == 0 || h.first > snapshot.Index || holds(file, snapshot.Index, snapshot.Term) {
		return nil
	}
	return file.DeleteRange(h.first, h.last.Index)
}

// logStore is the log as Raft sees it.
type logStore struct {
	raft.LogStore
	group *Group
}

// IsMonotonic makes Raft empty the log when it installs a snapshot. A stale log
// would otherwise survive and be refused for ever (hashicorp/raft#697).
func (logStore) IsMonotonic() bool { return true }

// GetLog returns a no-op entry in place of a failure, because Raft panics if it cannot read a
// committed entry. The replica has been stopped by then, so that entry is sent to nobody, and
// nothing is applied after it.
func (l logStore) GetLog(index uint64, entry *raft.Log) error {
	err := l.LogStore.GetLog(index, entry)
	if err != nil && l.group.failure() != nil {
		*entry = raft.Log{Index: index, Type: raft.LogNoop}
		return nil
	}
	return err
}

func (l logStore) StoreLog(entry *raft.Log) error { return l.StoreLogs([]*raft.Log{entry}) }

func (l logStore) StoreLogs(entries []*raft.Log) error {
	if err := l.LogStore.StoreLogs(entries); err != nil {
		return err
	}
	for _, entry := range entries {
		if !isCheckpoint(entry) {
			l.group.writes.Add(1)
		}
	}
	l.group.backlog.stored(len(entries))
	return nil
}

// DeleteRange spares what a follower needs, however long its restore takes. A
// fixed trailing log can be outrun, and the follower then restores for ever
// (hashicorp/consul#9609). Only a leader has followers, and a leader deletes
// only to compact.
func (l logStore) DeleteRange(first, last uint64) error {
	needed := l.group.transport.oldestNeeded()
	if needed <= first {
		return nil
	}
	return l.LogStore.DeleteRange(first, min(last, needed-1))
}
