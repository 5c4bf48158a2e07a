package shard

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"runtime"
	"strings"
	"testing"

	"github.com/hashicorp/raft"
)

func TestAReplicaThatWakesAsItIsRemovedIsNotDamaged(t *testing.T) {
	n := startNodes(t, 1, 1000)[0]
	n.Close()
	var log strings.Builder
	n.config.Log = slog.New(slog.NewTextHandler(&log, nil))
	loading := make(chan struct{})
	// The replica goes on to open its log the moment that Remove has unlinked it.
	n.config.Machine = func(_ context.Context, group string) raft.FSM {
		loading <- struct{}{}
		for _, err := os.Stat(n.path(group)); err == nil; _, err = os.Stat(n.path(group)) {
			runtime.Gosched()
		}
		return &journal{gate: &n.gate}
	}
	n.open()
	for i := range 20 {
		name := fmt.Sprint("g", i)
		if err := n.Create(name, nil); err != nil {
			t.Fatal(err)
		}
		n.wake(name, 0)
		<-loading
		if err := n.Remove(name); err != nil {
			t.Fatal(err)
		}
	}
	if n.Close(); log.Len() > 0 {
		t.Errorf("the node logged:\n%s", log.String())
	}
}
