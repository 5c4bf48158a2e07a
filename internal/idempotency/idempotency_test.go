package idempotency

import (
	"math/rand/v2"
	"reflect"
	"strconv"
	"testing"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/codec"
)

func ticket(n int, time int64) Ticket { return Ticket{Key: Sum([]byte(strconv.Itoa(n))), Time: time} }

func TestAReceiptGoesOnlyWhenBothOldAndOutnumbered(t *testing.T) {
	var b Table
	has := func(n int) bool { _, ok := b.Find(ticket(n, 0)); return ok }
	b.Add(ticket(0, 0), Outcome{})
	for n := 1; n < keepCount; n++ {
		b.Add(ticket(n, 1000), Outcome{})
	}
	if !has(0) {
		t.Fatal("an old record among the last keepCount is gone")
	}
	for n := keepCount; n < keepCount+50; n++ {
		b.Add(ticket(n, 1120), Outcome{})
	}
	if has(0) || !has(1) {
		t.Fatalf("the old record is kept: %v; the recent one: %v", has(0), has(1))
	}

	// The order and the times survive a snapshot.
	var w codec.Writer
	b.Write(&w)
	b = ReadTable(codec.NewReader(w.Data))
	b.Add(ticket(-1, 1121), Outcome{})
	if has(50) || !has(51) || b.records.Len() != keepCount {
		t.Fatalf("after a restore, %d records are kept", b.records.Len())
	}
}

func TestATableAgreesWithAList(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	var (
		b     Table
		order []record
		now   int64
	)
	type slot struct {
		key, refused Hash
	}
	slotOf := func(t Ticket, refused bool) slot {
		if refused {
			return slot{t.Key, t.Request}
		}
		return slot{key: t.Key}
	}
	model := map[slot]record{}
	for step := range 80_000 {
		if step%30_000 == 0 {
			now += 100
		} else if random.IntN(400) == 0 {
			now++
		}
		given := ticket(random.IntN(40_000), now)
		given.Request = Sum([]byte{byte(random.IntN(2))})
		want, known := model[slotOf(given, true)]
		if !known {
			want, known = model[slotOf(given, false)]
		}
		if known && want.Request != given.Request {
			want.Outcome = Outcome{Refusal: KeyReused()}
		}
		if got, found := b.Find(given); found != known || !reflect.DeepEqual(got, want.Outcome) {
			t.Fatalf("step %d: found %+v, want %+v", step, got, want.Outcome)
		}
		if known {
			continue
		}
		added := record{given, Outcome{Result: engine.Result{Version: uint64(step)}}}
		if random.IntN(5) == 0 {
			added.Outcome = Outcome{Refusal: &engine.Error{Detail: strconv.Itoa(step)}}
		}
		if step%2 == 0 {
			given = given.Short()
		}
		b.Add(given, added.Outcome)
		model[slotOf(added.Ticket, added.Refusal != nil)] = added
		order = append(order, added)
		for len(order) > keepCount && now-order[0].Time > 120 {
			delete(model, slotOf(order[0].Ticket, order[0].Refusal != nil))
			order = order[1:]
		}
	}
}
