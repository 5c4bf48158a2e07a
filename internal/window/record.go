package window

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/durable"
)

// Record keeps, on this machine, the age of a side's points. It is a file only
// while the order of the IDs is not their order of age.
type Record struct {
	// Instance is the identity behind the name, which is new after each create.
	Instance string
	Side     engine.Side
}

// Path is the record's file, or "" if the user has no home.
func (r Record) Path() string {
	state := os.Getenv("XDG_STATE_HOME")
	if !filepath.IsAbs(state) {
		home, err := os.UserHomeDir()
		if err != nil {
			return ""
		}
		state = filepath.Join(home, ".local", "state")
	}
	// The identity comes from a server, so it is not trusted in a path.
	return filepath.Join(state, "otnode", "windows", fmt.Sprintf("%.16x-%s.json", sha256.Sum256([]byte(r.Instance)), r.Side))
}

// Load returns the IDs last saved, or nil.
func (r Record) Load() (ids []string, err error) {
	data, err := os.ReadFile(r.Path())
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err == nil {
		err = json.Unmarshal(data, &ids)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot read the window's order from %s; remove the file to go by order of ID: %w", r.Path(), err)
	}
	return ids, nil
}

// Rising reports whether IDs, oldest first, tell their own order.
func Rising(ids []string) bool { return slices.IsSortedFunc(ids, compare) }

// Save keeps IDs, oldest first.
func (r Record) Save(ids []string) error {
	path := r.Path()
	if Rising(ids) {
		if _, err := os.Stat(path); err != nil {
			return nil
		}
		return os.Remove(path)
	}
	data, err := json.Marshal(ids)
	if path == "" {
		err = errors.New("there is no home folder")
	}
	if err == nil {
		err = durable.MkdirAll(filepath.Dir(path))
	}
	if err == nil {
		err = durable.WriteFile(path, data)
	}
	if err != nil {
		return fmt.Errorf("the IDs do not rise, and their order cannot be kept; set XDG_STATE_HOME to a folder: %w", err)
	}
	return nil
}
