package main

import (
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/otnode/otnode/api"
	"github.com/otnode/otnode/cluster"
)

// boundFlags are the limits that only a server has.
func boundFlags() []cli.Flag { return nil }

func configureBounds(c *cli.Context, config *api.Config, _ int64) error {
	limits := sizeLimits(c)
	config.MaxCreateBytes, config.MaxBodyBytes = limits.FileBytes, limits.LineBytes
	return nil
}

// httpServer returns a node's server, and the listener that it is to serve,
// beneath any TLS.
func httpServer(_ *cli.Context, node *cluster.Node, config api.Config, listener net.Listener) (*http.Server, net.Listener) {
	return &http.Server{
		Handler:           api.New(node, config),
		ReadHeaderTimeout: 10 * time.Second,
		IdleTimeout:       2 * time.Minute,
		MaxHeaderBytes:    64 << 10,
		ErrorLog:          slog.NewLogLogger(config.Log.Handler(), slog.LevelWarn),
	}, listener
}
