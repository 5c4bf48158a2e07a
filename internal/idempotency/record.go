package idempotency

import (
	"github.com/otnode/otnode/internal/format/codec"
)

// The bytes that a short ticket keeps of its hashes. Among two million keys, a new one is taken for
// one of them with a chance of 2e-18, and is then refused as reused. A key that is reused for
// another request goes unnoticed with a chance of 4e-15.
const shortKey, shortRequest = 10, 6

// Short returns the ticket with its hashes cut, which halves the memory of its record. It matches
// all that the whole ticket does. A release before format 3 cannot match it.
func (t Ticket) Short() Ticket {
	clear(t.Key[shortKey:])
	clear(t.Request[shortRequest:])
	return t
}

type record struct {
	Ticket
	Outcome
}

// write encodes a record with its whole ticket.
func (r record) write(w *codec.Writer) {
	r.Write(w)
	r.Outcome.write(w)
}

func readRecord(r *codec.Reader) record { return record{ReadTicket(r), readOutcome(r)} }

// pack encodes a record with no more of its hashes than it has. The time comes first, beside the
// other bytes that records share, which helps compression.
func (r record) pack(w *codec.Writer) {
	w.Int(r.Time)
	key, request := r.Key[:], r.Request[:]
	if w.Bool(r.Ticket == r.Short()) {
		key, request = key[:shortKey], request[:shortRequest]
	}
	w.Raw(key)
	w.Raw(request)
	r.Outcome.write(w)
}

func unpack(r *codec.Reader) record {
	t := Ticket{Time: r.Int()}
	key, request := t.Key[:], t.Request[:]
	if r.Bool() {
		key, request = key[:shortKey], request[:shortRequest]
	}
	copy(key, r.Raw(len(key)))
	copy(request, r.Raw(len(request)))
	return record{t, readOutcome(r)}
}

// unpackTime reads only the time of a packed record.
func unpackTime(r *codec.Reader) int64 { return r.Int() }

func (o Outcome) write(w *codec.Writer) {
	if w.Bool(o.Refusal != nil) {
		w.Refusal(o.Refusal)
	} else {
		w.Result(o.Result)
	}
}

func readOutcome(r *codec.Reader) Outcome {
	if r.Bool() {
		return Outcome{Refusal: r.Refusal()}
	}
	return Outcome{Result: r.Result()}
}
