package api

import (
	"net/http"

	"github.com/otnode/otnode/internal/wire"
)

func operatorRoutes() []route {
	return []route{
		{
			method: http.MethodGet, pattern: "/v1/cluster", handle: (*server).cluster,
			summary: "List the nodes", response: wire.Cluster{},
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
