package shard

import (
	"context"

	"github.com/hashicorp/raft"

	"github.com/otnode/otnode/internal/format/codec"
	"github.com/otnode/otnode/internal/net/peer"
)

// sharedAppendMethod is appendMethod for small requests, in messages that many groups share.
// Releases of format 1 do not know it.
const sharedAppendMethod = peer.SharedMethod("raft.appends")

// sendAppend sends one request, as part of a shared message if it can.
func (t *transport) sendAppend(to raft.ServerID, args *raft.AppendEntriesRequest, reply *raft.AppendEntriesResponse) error {
	var request []byte
	if sharing := t.store.config.Sharing; sharing != nil && sharing() {
		request = encodeAppend(t.group, args)
	}
	if request == nil {
		return send(t, appendMethod, to, args, reply)
	}
	t.store.sharedAppends.Add(1)
	defer t.store.sharedAppends.Add(-1)
	var answer []byte
	if err := t.call(to, callTimeout, func(ctx context.Context) (err error) {
		answer, err = sharedAppendMethod.Call(ctx, t.network, peer.ID(to), request)
		return err
	}); err != nil {
		return err
	}
	r := codec.NewReader(answer)
	*reply = raft.AppendEntriesResponse{Term: r.Uint(), LastLog: r.Uint(), Success: r.Bool(), NoRetryBackoff: r.Bool()}
	return r.Finish()
}

func (s *Store) serveSharedAppend(ctx context.Context, request []byte) ([]byte, error) {
	name, args, err := decodeAppend(request)
	if err != nil {
		return nil, err
	}
	g, err := s.awaitForPeer(ctx, name, args.Term)
	if err != nil {
		return nil, err
	}
	reply, err := receiveAppend(ctx, g, args, nil)
	w := codec.NewWriter(make([]byte, 0, 24))
	w.Uint(reply.Term)
	w.Uint(reply.LastLog)
	w.Bool(reply.Success)
	w.Bool(reply.NoRetryBackoff)
	return w.Data, err
}

// appendSize bounds the size of a request's encoding, without its group.
func appendSize(args *raft.AppendEntriesRequest) int {
	const numbers = 64 // room for the varints of a request, or of an entry
	size := numbers + len(args.ID)
	for _, entry := range args.Entries {
		size += numbers/2 + len(entry.Extensions) + len(entry.Data)
	}
	return size
}

// encodeAppend returns nil for a request that is too large to share a message.
func encodeAppend(group string, args *raft.AppendEntriesRequest) []byte {
	size := len(group) + appendSize(args)
	if size > peer.MaxShared {
		return nil
	}
	w := codec.NewWriter(make([]byte, 0, size))
	w.Text(group)
	w.Bytes(args.ID)
	for _, n := range []uint64{args.Term, args.PrevLogEntry, args.PrevLogTerm, args.LeaderCommitIndex} {
		w.Uint(n)
	}
	w.Size(len(args.Entries))
	for _, entry := range args.Entries {
		w.Uint(entry.Term)
		w.Uint(uint64(entry.Type))
		w.Bytes(entry.Extensions)
		w.Bytes(entry.Data)
	}
	return w.Data
}

// decodeAppend returns entries that share the request's bytes.
func decodeAppend(request []byte) (group string, _ *raft.AppendEntriesRequest, _ error) {
	r := codec.NewReader(request)
	group, leader := r.Text(), r.Bytes()
	args := &raft.AppendEntriesRequest{
		RPCHeader: raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: leader, Addr: leader},
		Term:      r.Uint(), PrevLogEntry: r.Uint(), PrevLogTerm: r.Uint(), LeaderCommitIndex: r.Uint(),
	}
	for i := range uint64(r.Length()) {
		term, kind := r.Uint(), r.Uint()
		if r.Failed() || kind > uint64(raft.LogConfiguration) {
			return "", nil, codec.ErrMalformed
		}
		args.Entries = append(args.Entries, &raft.Log{
			Index: args.PrevLogEntry + 1 + i, Term: term, Type: raft.LogType(kind), Extensions: r.Bytes(), Data: r.Bytes(),
		})
	}
	return group, args, r.Finish()
}
