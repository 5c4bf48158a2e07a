package input

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
)

// Problem reads a problem in JSON.
func Problem(f File, limits Limits) (engine.Problem, error) {
	s, err := open(f)
	if err != nil {
		return engine.Problem{}, err
	}
	defer s.close()
	if err := s.startJSONText(limits.FileBytes); err != nil {
		return engine.Problem{}, err
	}
	var p engine.Problem
	if err := wire.Decode(s, &p); err != nil {
		return engine.Problem{}, placed(s.name, err)
	}
	return p, nil
}

func (s *stream) startJSONText(limit int64) error {
	if err := s.unpack(limit); err != nil {
		return err
	}
	if s.isArray() || s.isZip() || s.isParquet() || s.isPNG() {
		return wire.Errorf(engine.InvalidRequest, "%s: this is a table or an array, where JSON is expected; give such files as SOURCES and TARGETS, or to instance update with --side", s.name)
	}
	return s.decode()
}

// Updates reads JSON Lines, where each line is one update or one batch. It
// waits for no more than the next line, so it can follow a pipe. A file that is
// one JSON list of updates, or one indented batch, is one batch.
type Updates struct {
	lines lines
	// line is where the batch last read began.
	line    int
	started bool
}

// OpenUpdates opens a file of updates, and reads nothing. The caller closes it.
func OpenUpdates(f File, limits Limits) (*Updates, error) {
	s, err := open(f)
	if err != nil {
		return nil, err
	}
	return &Updates{lines: lines{stream: s, limit: limits.LineBytes}}, nil
}

// Watch sets the file's Watch. It is called before Next.
func (u *Updates) Watch(watch func(name string, size int64, r io.Reader) io.Reader) {
	u.lines.Watch = watch
}

// Line is one line of updates.
type Line struct {
	engine.Batch
	Number int
	Bytes  int64
	// Fault is set if the line is no update or batch. Later lines can still be read.
	Fault error
}

// Next returns the next batch, or io.EOF.
func (u *Updates) Next() (engine.Batch, error) {
	line, err := u.NextLine()
	return line.Batch, cmp.Or(err, line.Fault)
}

// NextLine returns the next line that is not blank, or io.EOF.
func (u *Updates) NextLine() (Line, error) {
	if !u.started {
		u.started = true
		if err := u.lines.startJSONText(0); err != nil {
			return Line{}, err
		}
	}
	for {
		text, err := u.lines.next()
		if err != nil {
			return Line{}, err
		}
		if text = bytes.TrimSpace(text); len(text) == 0 {
			continue
		}
		first := u.line == 0
		u.line = u.lines.number
		if first && (string(text) == "{" || text[0] == '[' && !json.Valid(text)) {
			if text, err = u.withRest(text); err != nil {
				return Line{}, err
			}
		}
		batch, err := decodeBatch(text)
		if err != nil {
			return Line{Number: u.line, Fault: placed(u.Place(), err)}, nil
		}
		return Line{Batch: batch, Number: u.line, Bytes: int64(len(text))}, nil
	}
}

func (u *Updates) withRest(start []byte) ([]byte, error) {
	whole := bytes.Clone(start)
	for {
		text, err := u.lines.next()
		if errors.Is(err, io.EOF) {
			return whole, nil
		} else if err != nil {
			return nil, err
		}
		if whole = append(append(whole, '\n'), text...); over(int64(len(whole)), u.lines.limit) {
			return nil, longLine(u.Place(), u.lines.limit)
		}
	}
}

// Place names the line on which the batch last read began.
func (u *Updates) Place() string { return u.PlaceOf(u.line) }

// PlaceOf names a line. It may be called while another is read.
func (u *Updates) PlaceOf(line int) string { return linePlace(u.lines.name, line) }

// Close closes the file.
func (u *Updates) Close() { u.lines.close() }

func decodeBatch(text []byte) (engine.Batch, error) {
	if update, plain := wire.PlainUpdate(text); plain {
		return engine.Batch{Updates: []engine.Update{update}}, nil
	}
	var batchFields struct {
		Updates   json.RawMessage `json:"updates"`
		IfVersion json.RawMessage `json:"if_version"`
	}
	syntax := json.Unmarshal(text, &batchFields)
	var batch engine.Batch
	var err error
	switch {
	case text[0] == '[':
		err = wire.Decode(bytes.NewReader(text), &batch.Updates)
	case batchFields.Updates != nil || batchFields.IfVersion != nil:
		err = wire.Decode(bytes.NewReader(text), &batch)
	default:
		batch.Updates = make([]engine.Update, 1)
		err = wire.Decode(bytes.NewReader(text), &batch.Updates[0])
	}
	if syntax != nil && wire.CodeOf(err) == engine.InvalidRequest {
		err = fmt.Errorf(`%w; write one update, or one {"updates": [...]}, on each line (instance update takes a table of points with --side)`, err)
	}
	return batch, err
}
