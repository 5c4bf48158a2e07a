package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/otnode/otnode/client"
	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/cli/input"
	"github.com/otnode/otnode/internal/format/wire"
)

// With only one of --batch and --linger, the other has this value.
const (
	defaultBatch  = 10_000
	defaultLinger = 100 * time.Millisecond
)

// lineFaults are the refusals that a line can be to blame for.
var lineFaults = []engine.Code{
	engine.InvalidRequest, engine.InvalidNumber, engine.NegativeWeight, engine.DimensionMismatch, engine.DuplicateID,
	engine.UnknownID, engine.Unbalanced, engine.VersionConflict, engine.LimitExceeded, engine.HoldConflict,
}

// gatherer joins lines of updates into batches. A line is never split.
type gatherer struct {
	c     *cli.Context
	apply func(engine.Batch) (client.Event, error)
	// place names a line, and report tells of one that is skipped.
	place  func(line int) string
	report func(error)
	// A batch has up to so many updates and bytes. It waits for them for linger, unless that is zero.
	updates int
	bytes   int64
	linger  time.Duration
}

// gatherUpdates is applyUpdates under --batch, --linger or --skip-bad. It reads on while a batch is applied.
func gatherUpdates(c *cli.Context, updates *input.Updates, live bool, apply func(engine.Batch) (client.Event, error)) error {
	meter, limits := streamMeter(c), sizeLimits(c)
	defer meter.Stop()
	updates.Watch(meter.Watch)
	g := &gatherer{c: c, apply: apply, place: updates.PlaceOf, updates: max(1, c.Int("batch")), linger: c.Duration("linger")}
	g.report = func(err error) { meter.Pause(func() { note(c, "skipped "+err.Error()) }) }
	if c.IsSet("linger") && !c.IsSet("batch") {
		g.updates = defaultBatch
	}
	if live {
		g.linger = cmp.Or(g.linger, defaultLinger)
	}
	// A batch may be written out longer than its lines were.
	g.bytes = cmp.Or(limits.LineBytes, 1<<30) / 2

	ctx, stop := context.WithCancel(c.Context)
	defer stop()
	lines := make(chan *input.Line, min(g.updates, defaultBatch))
	var readErr error
	go func() {
		defer close(lines)
		for ctx.Err() == nil {
			line, err := updates.NextLine()
			if err != nil {
				readErr = err
				return
			}
			select {
			case lines <- &line:
			case <-ctx.Done():
			}
		}
	}()
	if err := g.run(lines); err != nil || errors.Is(readErr, io.EOF) {
		return err
	}
	return cmp.Or(readErr, ctx.Err())
}

func (g *gatherer) run(lines <-chan *input.Line) error {
	var gathered []*input.Line
	var due <-chan time.Time
	var updates int
	var bytes int64
	flush := func() error {
		err := g.send(gathered)
		gathered, due, updates, bytes = nil, nil, 0, 0
		return err
	}
	for {
		var line *input.Line
		select {
		case <-g.c.Done():
			return g.c.Err()
		case <-due:
			if err := flush(); err != nil {
				return err
			}
			continue
		case line = <-lines:
		}
		switch {
		case line == nil:
			return flush()
		case line.Fault != nil && !g.c.Bool("skip-bad"):
			return cmp.Or(flush(), line.Fault)
		case line.Fault != nil:
			g.report(line.Fault)
			continue
		}
		// These fields are about the whole batch, and an empty one must be refused.
		alone := line.IfVersion != nil || line.Partners != nil || len(line.Updates) == 0
		if alone || updates+len(line.Updates) > g.updates || bytes+line.Bytes > g.bytes {
			if err := flush(); err != nil {
				return err
			}
		}
		if gathered == nil && g.linger > 0 {
			due = time.After(g.linger)
		}
		gathered = append(gathered, line)
		updates += len(line.Updates)
		bytes += line.Bytes
		if alone || updates >= g.updates {
			if err := flush(); err != nil {
				return err
			}
		}
	}
}

// send applies some lines as one batch. If one is refused, it either leaves that one out, or
// applies those before it and stops, as if each line had been sent alone.
func (g *gatherer) send(lines []*input.Line) error {
	for len(lines) > 0 {
		event, err := g.apply(joined(lines))
		if err == nil {
			return reportEvent(g.c, event)
		}
		refusal := wire.Refusal(err)
		if !slices.Contains(lineFaults, refusal.Code) {
			return fmt.Errorf("%s: %w", g.place(lines[0].Number), err)
		}
		if refusal.Index == nil && len(lines) > 1 {
			// The refusal does not say which line is at fault, so try each half.
			if err := g.send(lines[:len(lines)/2]); err != nil {
				return err
			}
			lines = lines[len(lines)/2:]
			continue
		}
		bad, refusal := blame(lines, *refusal)
		err = fmt.Errorf("%s: %w", g.place(lines[bad].Number), refusal)
		if !g.c.Bool("skip-bad") {
			return cmp.Or(g.send(lines[:bad]), err)
		}
		g.report(err)
		lines = slices.Concat(lines[:bad], lines[bad+1:])
	}
	return nil
}

func joined(lines []*input.Line) engine.Batch {
	batch, count := lines[0].Batch, 0
	for _, line := range lines {
		count += len(line.Updates)
	}
	batch.Updates = make([]engine.Update, 0, count)
	for _, line := range lines {
		batch.Updates = append(batch.Updates, line.Updates...)
	}
	return batch
}

// blame returns the place of the line that a refusal is about, and the refusal as that line alone would get it.
func blame(lines []*input.Line, refusal engine.Error) (bad int, _ *engine.Error) {
	if refusal.Index == nil {
		return 0, &refusal
	}
	within := *refusal.Index
	for ; bad < len(lines)-1 && within >= len(lines[bad].Updates); bad++ {
		within -= len(lines[bad].Updates)
	}
	refusal.Detail = strings.Replace(refusal.Detail, fmt.Sprintf("updates[%d]", *refusal.Index), fmt.Sprintf("updates[%d]", within), 1)
	refusal.Index = &within
	return bad, &refusal
}
