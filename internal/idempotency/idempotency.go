// Package idempotency remembers the outcomes of writes by idempotency key, inside
// a replicated state machine.
package idempotency

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"io"
	"slices"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/codec"
	"github.com/otnode/otnode/internal/format/wire"
)

// Hash stands for a key or a request.
type Hash [16]byte

// Sum hashes a list of byte strings.
func Sum(parts ...[]byte) Hash {
	h := sha256.New()
	for _, part := range parts {
		h.Write(lengthOf(int64(len(part))))
		h.Write(part)
	}
	return Hash(h.Sum(nil))
}

// SumFrom is Sum for two byte strings, of which the second has that size and is not in memory.
func SumFrom(first []byte, size int64, second io.Reader) (Hash, error) {
	h := sha256.New()
	h.Write(slices.Concat(lengthOf(int64(len(first))), first, lengthOf(size)))
	_, err := io.Copy(h, second)
	return Hash(h.Sum(nil)), err
}

func lengthOf(size int64) []byte { return binary.AppendUvarint(nil, uint64(size)) }

// Ticket is an idempotency key as the log carries it: hashed, with the request that it was used for.
type Ticket struct {
	Key     Hash `json:"key"`
	Request Hash `json:"request"`
	// Time is the clock of the node that took the write, in Unix seconds. It
	// travels in the log because a state machine may not read a clock.
	Time int64 `json:"time"`
}

// Write encodes the ticket.
func (t Ticket) Write(w *codec.Writer) {
	w.Raw(t.Key[:])
	w.Raw(t.Request[:])
	w.Int(t.Time)
}

// ReadTicket decodes a ticket.
func ReadTicket(r *codec.Reader) Ticket {
	var t Ticket
	copy(t.Key[:], r.Raw(len(t.Key)))
	copy(t.Request[:], r.Raw(len(t.Request)))
	t.Time = r.Int()
	return t
}

// Outcome is a result or a refusal.
type Outcome struct {
	Result  engine.Result
	Refusal *engine.Error
}

// KeyReused is the refusal of a key that came with another request.
func KeyReused() *engine.Error {
	return wire.Errorf(wire.KeyReused, "this Idempotency-Key was used for a different request; give each write a key of its own")
}

// OrRandom gives a write a key if it has none, so that the node itself can try it again
// after a change of leader.
func OrRandom(key string) string {
	if key == "" {
		return rand.Text()
	}
	return key
}
