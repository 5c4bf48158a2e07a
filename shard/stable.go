package shard

import (
	"bytes"
	"cmp"
	"errors"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"

	"github.com/otnode/otnode/internal/codec"
)

// The keys of a log's stable store. The first three are Raft's own.
var (
	termKey      = []byte("CurrentTerm")
	voteTermKey  = []byte("LastVoteTerm")
	candidateKey = []byte("LastVoteCand")
	// voteKey holds the two before it together, and floorKey what Store.Join gave.
	voteKey  = []byte("Vote")
	floorKey = []byte("Floor")
)

// stableStore holds the term and the vote as Raft sees them, in fewer syncs, which
// are most of the cost of a wake. Raft calls it from one goroutine at a time.
//
// Raft writes a vote as its term and then its candidate, and acts on it only after
// both. Here they are one write, so a crash cannot pair a new term with an old
// candidate either.
type stableStore struct {
	bolt     raft.StableStore
	voteTerm uint64
}

func (s *stableStore) SetUint64(key []byte, value uint64) error {
	if bytes.Equal(key, voteTermKey) {
		s.voteTerm = value
		return nil
	}
	// Raft writes back the term that it has read, at every start.
	if stored, err := s.bolt.GetUint64(key); err == nil && stored == value {
		return nil
	}
	return s.bolt.SetUint64(key, value)
}

func (s *stableStore) Set(key, value []byte) error {
	if !bytes.Equal(key, candidateKey) {
		return s.bolt.Set(key, value)
	}
	var w codec.Writer
	w.Uint(s.voteTerm)
	w.Bytes(value)
	return s.bolt.Set(voteKey, w.Data)
}

func (s *stableStore) GetUint64(key []byte) (uint64, error) {
	if !bytes.Equal(key, voteTermKey) {
		return s.bolt.GetUint64(key)
	}
	term, _, err := s.vote()
	return term, err
}

func (s *stableStore) Get(key []byte) ([]byte, error) {
	if !bytes.Equal(key, candidateKey) {
		return s.bolt.Get(key)
	}
	_, candidate, err := s.vote()
	return candidate, err
}

func (s *stableStore) vote() (term uint64, candidate []byte, _ error) {
	data, err := s.bolt.Get(voteKey)
	if err != nil {
		return 0, nil, err
	}
	r := codec.NewReader(data)
	term, candidate = r.Uint(), r.Bytes()
	return term, candidate, r.Finish()
}

func writeFloor(stable raft.StableStore, floor Position) error {
	var w codec.Writer
	w.Uint(floor.Term)
	w.Uint(floor.Index)
	return errors.Join(stable.SetUint64(termKey, floor.Term), stable.Set(floorKey, w.Data))
}

func readFloor(stable raft.StableStore) (Position, error) {
	data, err := stable.Get(floorKey)
	if errors.Is(err, raftboltdb.ErrKeyNotFound) {
		return Position{}, nil
	}
	r := codec.NewReader(data)
	floor := Position{Term: r.Uint(), Index: r.Uint()}
	return floor, cmp.Or(err, r.Finish())
}
