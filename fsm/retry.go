package fsm

import (
	"context"
	"iter"
	"slices"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/codec"
	"github.com/otnode/otnode/internal/format/release"
	"github.com/otnode/otnode/internal/idempotency"
	"github.com/otnode/otnode/internal/inject"
)

// Receipt returns the outcome recorded under a batch's idempotency key, or nil if there is none.
func (m *Machine) Receipt(ctx context.Context, t idempotency.Ticket) (first *idempotency.Outcome, err error) {
	err = m.Read(ctx, func(*engine.Instance) error {
		if outcome, ok := m.find(t); ok {
			first = &outcome
		}
		return nil
	})
	return first, err
}

// Trace looks for an earlier try at a batch, without waiting for a solve. It returns that try's
// outcome if it has been applied. Otherwise pending is set if it is among the given log entries,
// which must include all that were unapplied when Trace was called.
func (m *Machine) Trace(t idempotency.Ticket, unapplied iter.Seq[[]byte]) (first *idempotency.Outcome, pending bool) {
	m.mu.Lock()
	key := m.uploadKey
	m.mu.Unlock()
	for entry := range unapplied {
		_, entry, _ = unwrap(entry) // one that cannot be read is no try
		kind, r, err := open(entry)
		if err == nil && kind == kindPart {
			// The key is in the first part, and only the last has any effect.
			offset, total, piece := r.Size(), r.Size(), r.Rest()
			if offset == 0 {
				key = keyOf(piece)
			}
			pending = offset+len(piece) >= total && key == t.Key
		} else {
			pending = keyOf(entry) == t.Key
		}
		if pending {
			break
		}
	}
	if outcome, ok := m.find(t); ok {
		return &outcome, false
	}
	return nil, pending
}

func (m *Machine) find(t idempotency.Ticket) (idempotency.Outcome, bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.receipts.Find(t)
}

// remember records a batch's outcome under its key. The caller holds exclusive access.
func (m *Machine) remember(t idempotency.Ticket, outcome idempotency.Outcome) {
	m.clock.Observe(t.Time)
	if m.format >= release.Format3 {
		t = t.Short()
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.receipts.Add(t, outcome)
	m.reportMemory()
}

// IsUpdate reports whether an entry is one that leaves an idempotency key behind.
func IsUpdate(entry []byte) bool { return keyOf(entry) != idempotency.Hash{} }

// keyOf returns the idempotency key of an update, given the start of its entry. Other entries
// have the zero key.
func keyOf(entry []byte) (key idempotency.Hash) {
	if kind, r, err := open(entry); err == nil && isKeyed(kind) {
		key = idempotency.ReadTicket(r).Key
	}
	return key
}

func (m *Machine) noteUpload() {
	key := keyOf(m.upload.start())
	m.mu.Lock()
	defer m.mu.Unlock()
	m.uploadKey = key
}

// stamp returns an entry with its time corrected by the instance's own clock: see
// idempotency.Clock. The leader must have applied the entries of earlier terms.
func (m *Machine) stamp(entry []byte) []byte {
	kind, r, err := open(entry)
	if err != nil || !isKeyed(kind) {
		return entry
	}
	header := entry[:len(entry)-r.Left()]
	t := idempotency.ReadTicket(r)
	if r.Failed() || !m.clock.Correct(&t) {
		return entry
	}
	var ticket codec.Writer
	t.Write(&ticket)
	return slices.Concat(header, ticket.Data, r.Rest())
}

// KeysGrow reports whether a batch that came now would add a key to many, and let none expire.
func (m *Machine) KeysGrow() bool {
	now := idempotency.Ticket{Time: inject.Now().Unix()}
	m.clock.Correct(&now)
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.receipts.Growing(now.Time)
}
