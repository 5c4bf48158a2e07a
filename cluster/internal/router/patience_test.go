package router

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/otnode/otnode/cluster/internal/catalog/catalogtest"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/net/peer"
	"github.com/otnode/otnode/shard"
)

// A large create spends long with its first leader. An election then must not end it.
func TestALongUploadOutlastsAChangeOfLeader(t *testing.T) {
	for _, election := range []time.Duration{time.Second, 20 * time.Second} {
		synctest.Test(t, func(t *testing.T) {
			c := catalogtest.New("a@1", "b@1", "c@1")
			in := c.Create("x", engine.Shape{}, 3, "a@1", "b@1", "c@1")
			var deposed time.Time
			r := &Router{Self: "d@1", Catalog: c.Catalog, Groups: new(shard.Store)}
			r.send = func(_ context.Context, to peer.ID, _ request) (response, error) {
				switch {
				case deposed.IsZero():
					time.Sleep(50 * time.Second)
					deposed = time.Now()
					return response{Leader: to, Retryable: "not applied: leadership lost while committing log"}, nil
				case time.Since(deposed) < election:
					return response{Retryable: "it is not the leader"}, nil
				}
				return response{Leader: to, Result: engine.Result{Version: 1}}, nil
			}
			if applied, err := r.Propose(t.Context(), in, nil); err != nil || applied.Version != 1 {
				t.Errorf("with an election of %v: %+v, %v", election, applied, err)
			}
		})
	}
}
