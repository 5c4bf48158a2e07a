package api

import (
	"net/http"

	"github.com/otnode/otnode/cluster"
	"github.com/otnode/otnode/internal/wire"
)

func operatorRoutes() []route {
	dryRun := []string{"dry_run"}
	const nodePath = "/v1/cluster/nodes/{node}"
	return []route{
		{
			method: http.MethodGet, pattern: "/v1/cluster", handle: (*server).cluster,
			summary: "List the nodes", response: wire.Cluster{},
		},
		{
			method: http.MethodPost, pattern: nodePath + "/drain", parameters: dryRun, handle: onNode((*cluster.Node).Drain),
			summary: "Move every replica off a node", response: wire.Moves{},
		},
		{
			method: http.MethodDelete, pattern: nodePath + "/drain", parameters: dryRun, handle: onNode((*cluster.Node).Undrain),
			summary: "Let a node take replicas again", response: wire.Moves{},
		},
		{
			method: http.MethodDelete, pattern: nodePath, parameters: dryRun, handle: onNode((*cluster.Node).Remove),
			summary: "Drain a node and remove it for good", response: wire.Moves{},
		},
		{
			method: http.MethodPost, pattern: "/v1/cluster/rebalance", parameters: dryRun, handle: (*server).rebalance,
			summary: "Even out replicas and leaders", response: wire.Moves{},
		},
		{
			method: http.MethodPost, pattern: "/v1/cluster/recover", parameters: dryRun, handle: (*server).recover,
			summary: "Go on after a lost majority, which can lose writes", request: wire.Loss{}, response: wire.Recovery{},
		},
		{
			method: http.MethodGet, pattern: "/v1/backup", parameters: []string{"tenant", "consistency"}, handle: (*server).backup,
			summary: "Back up the cluster, or one tenant", response: media(wire.BackupType),
		},
		{
			method: http.MethodPost, pattern: "/v1/restore", parameters: []string{"skip_existing"}, handle: (*server).restore,
			summary: "Restore a backup", request: media(wire.BackupType), response: wire.Backup{},
		},
		{
			method: http.MethodGet, pattern: "/metrics", handle: (*server).metrics,
			summary: "Read this node's Prometheus metrics", response: media("text/plain"),
		},
		{
			method: http.MethodGet, pattern: "/healthz", handle: (*server).health,
			summary: "Check that the node is running", response: map[string]string{},
		},
		{
			method: http.MethodGet, pattern: "/readyz", handle: (*server).ready,
			summary: "Check that the node can serve a write", response: map[string]string{},
		},
	}
}

func (s *server) cluster(x *exchange) error {
	return x.reply(http.StatusOK, s.node.Status(x.r.Context()))
}

func (s *server) health(x *exchange) error {
	return x.reply(http.StatusOK, map[string]string{"status": "ok"})
}

func (s *server) ready(x *exchange) error {
	if err := s.node.Ready(x.r.Context()); err != nil {
		return err
	}
	return s.health(x)
}
