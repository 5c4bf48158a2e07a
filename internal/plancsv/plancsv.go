// Package plancsv writes a plan as a CSV file that is safe to open in a
// spreadsheet.
package plancsv

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/display"
	"github.com/otnode/otnode/internal/wire"
)

// CheckPath refuses, before any long work, a path that cannot take a plan or
// that would overwrite one of the inputs.
func CheckPath(path string, inputs ...string) error {
	existing, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		if _, err = os.Stat(filepath.Dir(path)); err == nil {
			return nil
		}
	}
	if err != nil {
		return cannotWrite(err)
	}
	if existing.IsDir() {
		return cannotWrite(fmt.Errorf("%s is a folder; name a file", path))
	}
	for _, input := range inputs {
		if info, err := os.Stat(input); err == nil && os.SameFile(existing, info) {
			return cannotWrite(fmt.Errorf("%s is also an input; name another file", path))
		}
	}
	return nil
}

// WriteFile writes the columns source, target and mass.
func WriteFile(path string, plan engine.Plan) error {
	rows := [][]string{{"source", "target", "mass"}}
	for _, f := range plan.Flows {
		rows = append(rows, []string{asText(f.Source), asText(f.Target), display.Number(f.Mass)})
	}
	var out bytes.Buffer
	if err := csv.NewWriter(&out).WriteAll(rows); err != nil {
		return err
	}
	if err := os.WriteFile(path, out.Bytes(), 0o666); err != nil {
		return cannotWrite(err)
	}
	return nil
}

// asText puts an apostrophe before an ID that a spreadsheet could run as a
// formula. An ID that begins with an apostrophe gets one too, so that removing
// one leading apostrophe always gives the ID back.
func asText(id string) string {
	first, _ := utf8.DecodeRuneInString(id)
	if strings.ContainsRune("=+-@'＝＋－＠", first) || unicode.IsSpace(first) || !unicode.IsGraphic(first) {
		return "'" + id
	}
	return id
}

func cannotWrite(err error) error {
	return wire.Errorf(engine.InvalidRequest, "cannot write the plan: %v", err)
}
