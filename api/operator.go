package api

import (
	"context"
	"net/http"
	"sync"
	"time"

	"github.com/otnode/otnode/cluster"
	"github.com/otnode/otnode/internal/format/wire"
)

func operatorRoutes() []route {
	dryRun := []string{"dry_run"}
	const nodePath = "/v1/cluster/nodes/{node}"
	return []route{
		{
			method: http.MethodGet, pattern: "/v1/cluster", rule: admins, local: true, handle: (*server).cluster,
			summary: "List the nodes", response: wire.Cluster{},
		},
		{
			method: http.MethodPost, pattern: nodePath + "/drain", parameters: dryRun, rule: admins, action: "node.drain", handle: onNode((*cluster.Node).Drain),
			summary: "Move every replica off a node", response: wire.Moves{},
		},
		{
			method: http.MethodDelete, pattern: nodePath + "/drain", parameters: dryRun, rule: admins, action: "node.undrain", handle: onNode((*cluster.Node).Undrain),
			summary: "Let a node take replicas again", response: wire.Moves{},
		},
		{
			method: http.MethodDelete, pattern: nodePath, parameters: dryRun, rule: admins, action: "node.remove", handle: onNode((*cluster.Node).Remove),
			summary: "Drain a node and remove it for good", response: wire.Moves{},
		},
		{
			method: http.MethodPost, pattern: "/v1/cluster/rebalance", parameters: dryRun, rule: admins, action: "cluster.rebalance", handle: (*server).rebalance,
			summary: "Even out replicas and leaders", response: wire.Moves{},
		},
		{
			method: http.MethodPost, pattern: "/v1/cluster/recover", parameters: dryRun, rule: admins, action: "cluster.recover", local: true, handle: (*server).recover,
			summary: "Go on after a lost majority, which can lose writes", request: wire.Loss{}, response: wire.Recovery{},
		},
		{
			method: http.MethodGet, pattern: "/v1/backup", parameters: []string{"tenant", "consistency", "tokens"}, rule: admins, action: "backup", handle: (*server).backup,
			summary: "Back up the cluster, or one tenant", response: media(wire.BackupType),
		},
		{
			method: http.MethodPost, pattern: "/v1/restore", parameters: []string{"skip_existing"}, rule: admins, action: "restore", handle: (*server).restore,
			summary: "Restore a backup", request: media(wire.BackupType), response: wire.Backup{},
		},
		{
			method: http.MethodGet, pattern: "/metrics", rule: scrapers, local: true, handle: (*server).metrics,
			summary: "Read this node's Prometheus metrics", response: media("text/plain"),
		},
		{
			method: http.MethodGet, pattern: "/healthz", rule: anyone, handle: (*server).health,
			summary: "Check that the node is running", response: map[string]string{},
		},
		{
			method: http.MethodGet, pattern: "/readyz", rule: anyone, handle: (*server).ready,
			summary: "Check that the node can serve a write", response: map[string]string{},
		},
	}
}

func (s *server) cluster(x *exchange) error {
	return x.answer(s.node.Status(x.r.Context()), nil)
}

func (s *server) health(x *exchange) error {
	return x.answer(map[string]string{"status": "ok"}, nil)
}

// readiness is the last answer that callers without the admin token got from /readyz. They share it for a
// moment, because each new one costs the catalog an entry.
type readiness struct {
	mu    sync.Mutex
	until time.Time
	ready bool
}

func (s *server) ready(x *exchange) error {
	if s.adminHash == nil || s.isAdmin(x.r) {
		if err := s.node.Ready(x.r.Context()); err != nil {
			return err
		}
		return s.health(x)
	}
	last, asked := &s.readiness, time.Now()
	last.mu.Lock()
	if asked.After(last.until) {
		last.ready = s.node.Ready(context.WithoutCancel(x.r.Context())) == nil
		last.until = time.Now().Add(100 * time.Millisecond)
	}
	ready := last.ready
	last.mu.Unlock()
	if !ready {
		return wire.Errorf(wire.Unavailable, "this node is not ready; with the admin token it says why")
	}
	return s.health(x)
}
