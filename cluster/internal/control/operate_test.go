package control

import (
	"context"
	"testing"

	"github.com/otnode/otnode/cluster/internal/catalog"
	"github.com/otnode/otnode/cluster/internal/catalog/catalogtest"
	"github.com/otnode/otnode/cluster/internal/router"
	"github.com/otnode/otnode/internal/net/peer"
)

// synced is a router whose catalog is always current, and which can do nothing else.
type synced struct{ *router.Router }

func (synced) Sync(context.Context) error { return nil }

func TestANodeThatJoinsDuringARebalanceIsNotTakenForSilent(t *testing.T) {
	c := catalogtest.New(peer.NewID("a", "1"))
	view := Cluster{Catalog: c.Catalog, Router: synced{}}
	monitor := &Monitor{Cluster: view, status: func(context.Context, peer.ID, struct{}) (NodeStatus, error) {
		c.Do(catalog.Command{Admit: &catalog.Member{ID: peer.NewID("b", "1"), Memory: 1 << 30}})
		return NodeStatus{}, nil
	}}
	if _, err := (&Operator{Cluster: view, Monitor: monitor}).Rebalance(t.Context(), true); err != nil {
		t.Fatal(err)
	}
}
