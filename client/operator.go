package client

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/otnode/otnode/internal/format/backup"
	"github.com/otnode/otnode/internal/format/wire"
)

type (
	// Moves is what an operation is expected to move.
	Moves = wire.Moves
	// Move is a change to an instance's replicas.
	Move = wire.Move
	// Recovery says what Recover did, or would do.
	Recovery = wire.Recovery
	// Casualty is an instance that has lost its majority.
	Casualty = wire.Casualty
	// Backup describes a backup.
	Backup = wire.Backup
)

// bulkTimeout is for the calls that go through every instance before they answer.
const bulkTimeout = 24 * time.Hour

// Drain has a node's replicas moved away, and keeps new ones off it. It returns
// once the request is recorded; Cluster shows the progress. A dry run only returns
// the moves. What the cluster could not bear is Refused.
func (c *Client) Drain(ctx context.Context, node string, dryRun bool) (Moves, error) {
	return operate[Moves](ctx, c, nodeCall(http.MethodPost, node, "/drain"), dryRun)
}

// Undrain is like Drain, and cancels it or an unfinished Remove.
func (c *Client) Undrain(ctx context.Context, node string, dryRun bool) (Moves, error) {
	return operate[Moves](ctx, c, nodeCall(http.MethodDelete, node, "/drain"), dryRun)
}

// Remove is like Drain, and then takes the node out of the cluster for good.
func (c *Client) Remove(ctx context.Context, node string, dryRun bool) (Moves, error) {
	return operate[Moves](ctx, c, nodeCall(http.MethodDelete, node, ""), dryRun)
}

// Rebalance is like Drain, and evens out replicas and leaders.
func (c *Client) Rebalance(ctx context.Context, dryRun bool) (Moves, error) {
	return operate[Moves](ctx, c, newCall(http.MethodPost, "/v1/cluster/rebalance"), dryRun)
}

// Recover removes nodes that are gone for good, and restarts whatever has lost its
// majority from the best copy that is left. Acknowledged writes may be lost.
func (c *Client) Recover(ctx context.Context, lost []string, dryRun bool) (Recovery, error) {
	call := newCall(http.MethodPost, "/v1/cluster/recover")
	call.body, _ = json.Marshal(wire.Loss{Nodes: append([]string{}, lost...)}) // strings cannot fail
	call.header.Set("Content-Type", "application/json")
	call.answerTimeout = bulkTimeout
	return operate[Recovery](ctx, c, call, dryRun)
}

func nodeCall(method, node, suffix string) *call {
	return namedCall(method, "/v1/cluster/nodes", node, suffix, "node's ID")
}

// operate makes a call that is safe to repeat without a key.
func operate[T any](ctx context.Context, c *Client, call *call, dryRun bool) (T, error) {
	if dryRun {
		call.query.Set("dry_run", "true")
	}
	return read[T](ctx, c, call, nil)
}

// WithTokens has Backup save the hashes of the tenants' tokens too, so that clients go on working
// after a restore. No other call takes it.
func WithTokens() ReadOption {
	return func(c *call) { c.query.Set("tokens", "true") }
}

// Backup writes a backup of one tenant, or of all for "", and checks it as it
// arrives. After an error, what was written is of no use.
func (c *Client) Backup(ctx context.Context, out io.Writer, tenant string, options ...ReadOption) (Backup, error) {
	call := newCall(http.MethodGet, "/v1/backup")
	if tenant != "" {
		call.query.Set("tenant", tenant)
	}
	for _, option := range options {
		option(call)
	}
	call.answerTimeout, call.pauses = createTimeout, true
	var (
		report Backup
		// failure is kept from do, which would try again and write out twice.
		failure error
	)
	call.consume = func(response *http.Response) error {
		var saved backup.Contents
		saved, failure = backup.Read(io.TeeReader(response.Body, out), nil)
		report = Backup{Time: saved.Time, Tenants: len(saved.Tenants), Instances: len(saved.Instances), Tokens: saved.Tokens}
		return nil
	}
	if err := c.do(ctx, call); err != nil {
		return Backup{}, err
	}
	if failure != nil {
		return Backup{}, fmt.Errorf("the backup did not finish: %w", failure)
	}
	return report, nil
}

// Restore makes the tenants and instances of a backup of that size. A damaged
// backup, or one with a name that is taken, is refused and changes nothing.
// Repeating a restore skips the instances that it has made, and skipExisting
// skips every name that is taken.
func (c *Client) Restore(ctx context.Context, file io.ReaderAt, size int64, skipExisting bool) (Backup, error) {
	// A server that refuses a body before its end may not get to say why.
	if _, err := backup.Read(io.NewSectionReader(file, 0, size), nil); err != nil {
		return Backup{}, wire.Details(err)
	}
	call := newCall(http.MethodPost, "/v1/restore")
	call.header.Set("Content-Type", wire.BackupType)
	if skipExisting {
		call.query.Set("skip_existing", "true")
	}
	call.upload, call.answerTimeout = io.NewSectionReader(file, 0, size), bulkTimeout
	return read[Backup](ctx, c, call, nil)
}
