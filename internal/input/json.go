package input

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/wire"
)

// Problem reads a problem in JSON.
func Problem(path string, limits Limits) (engine.Problem, error) {
	t, err := openText(path, limits.FileBytes)
	if err != nil {
		return engine.Problem{}, err
	}
	defer t.close()
	var p engine.Problem
	if err := wire.Decode(t, &p); err != nil {
		return engine.Problem{}, t.fault(err)
	}
	return p, nil
}

// Updates reads JSON Lines, where each line is one update or one batch. It
// waits for no more than the next line, so it can follow a pipe.
type Updates struct {
	text  *text
	lines *bufio.Scanner
	line  int
	limit int64
}

// OpenUpdates opens a file of updates. The caller closes it.
func OpenUpdates(path string, limits Limits) (*Updates, error) {
	t, err := openText(path, 0)
	if err != nil {
		return nil, err
	}
	u := &Updates{text: t, lines: bufio.NewScanner(t), limit: limits.LineBytes}
	if u.limit == 0 || u.limit > math.MaxInt32 {
		u.limit = math.MaxInt32 - 2
	}
	u.lines.Buffer(nil, int(u.limit)+len("\r\n"))
	return u, nil
}

// Next returns the next line as a batch, or io.EOF. It skips blank lines.
func (u *Updates) Next() (engine.Batch, error) {
	for u.line++; u.lines.Scan(); u.line++ {
		line := u.lines.Bytes()
		if int64(len(line)) > u.limit {
			return engine.Batch{}, u.tooLong()
		}
		if len(bytes.TrimSpace(line)) == 0 {
			continue
		}
		batch, err := decodeLine(line)
		if err != nil {
			return engine.Batch{}, placed(u.Place(), err)
		}
		return batch, nil
	}
	switch err := u.lines.Err(); {
	case errors.Is(err, bufio.ErrTooLong):
		return engine.Batch{}, u.tooLong()
	case err != nil:
		return engine.Batch{}, placed(u.Place(), err)
	}
	return engine.Batch{}, io.EOF
}

// Place names the line that Next last read.
func (u *Updates) Place() string { return fmt.Sprintf("%s line %d", u.text.name, u.line) }

// Close closes the file.
func (u *Updates) Close() { u.text.close() }

func (u *Updates) tooLong() error {
	return wire.Errorf(engine.LimitExceeded, "%s: the line is over the limit of %d bytes; split the batch, or raise --max-body-bytes", u.Place(), u.limit)
}

func decodeLine(line []byte) (engine.Batch, error) {
	var batchFields struct {
		Updates   json.RawMessage `json:"updates"`
		IfVersion json.RawMessage `json:"if_version"`
	}
	syntax := json.Unmarshal(line, &batchFields)
	if batchFields.Updates != nil || batchFields.IfVersion != nil {
		var batch engine.Batch
		err := wire.Decode(bytes.NewReader(line), &batch)
		return batch, err
	}
	var update engine.Update
	err := wire.Decode(bytes.NewReader(line), &update)
	if syntax != nil && wire.CodeOf(err) == engine.InvalidRequest {
		err = fmt.Errorf(`%w; write one update, or one {"updates": [...]}, on each line`, err)
	}
	return engine.Batch{Updates: []engine.Update{update}}, err
}
