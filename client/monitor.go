package client

import (
	"context"
	"net/http"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
)

type (
	// MonitorSettings choose a monitor's window and level.
	MonitorSettings = wire.MonitorSettings
	// Row maps the names of columns to cells: numbers, strings, booleans or lists of
	// numbers. A cell that is nil or left out is empty.
	Row = wire.Row
	// RowsResult is a result with the verdict on the window, which is nil until that is full.
	RowsResult = wire.RowsResult
	// Verdict is a monitor's judgement of its present window.
	Verdict = wire.Verdict
	// ColumnVerdict says whether one column has drifted.
	ColumnVerdict = wire.ColumnVerdict
)

// CreateMonitor makes an instance that compares its latest rows with a reference.
func (c *Client) CreateMonitor(ctx context.Context, name string, settings MonitorSettings, reference []Row, options ...WriteOption) (engine.Result, error) {
	var result engine.Result
	call := c.instanceCall(http.MethodPut, name, "")
	call.answerTimeout = createTimeout
	err := c.write(ctx, call, wire.NewMonitor{Monitor: settings, Rows: reference}, &result, options)
	return result, err
}

// AddRows adds rows to a monitor's window, oldest first. It adds all of them or none.
func (c *Client) AddRows(ctx context.Context, name string, rows []Row, options ...WriteOption) (RowsResult, error) {
	var result RowsResult
	if rows == nil {
		rows = []Row{}
	}
	err := c.write(ctx, c.instanceCall(http.MethodPost, name, "/rows"), wire.Rows{Rows: rows}, &result, options)
	return result, err
}

// Drift returns a monitor's verdict on its present window, and on each column.
func (c *Client) Drift(ctx context.Context, name string, options ...ReadOption) (Verdict, error) {
	return read[Verdict](ctx, c, c.instanceCall(http.MethodGet, name, "/drift"), options)
}
