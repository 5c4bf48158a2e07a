package main

import (
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/cli/cmdline"
)

// runHere runs a command in this process and the working directory. It returns the
// result, or else the refusal.
func runHere[T any](t *testing.T, command string, arguments ...string) (result T, refusal string) {
	t.Helper()
	var stdout, stderr strings.Builder
	app := newApp()
	app.Writer, app.ErrWriter = &stdout, &stderr
	if cmdline.Run(t.Context(), app, append([]string{command, "--json"}, arguments...)) != 0 {
		return result, parse[engine.Error](t, stderr.String()).Detail
	}
	return parse[T](t, stdout.String()), ""
}

func solveHere(t *testing.T, arguments ...string) (result engine.Result, refusal string) {
	t.Helper()
	return runHere[engine.Result](t, "solve", arguments...)
}

// Each folder holds files, and a case.json with the arguments of solve or of drift.
// They must give the cost and any verdict, or a refusal with the text. Where there
// are both, either is right.
func TestFilesThatUsersHold(t *testing.T) {
	paths, err := filepath.Glob("testdata/files/*/case.json")
	if err != nil || len(paths) == 0 {
		t.Fatalf("no cases: %v", err)
	}
	for _, path := range paths {
		t.Run(filepath.Base(filepath.Dir(path)), func(t *testing.T) {
			data, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			c := parse[struct {
				Solve, Drift []string
				Cost         *float64
				Drifted      *bool
				EnoughRows   *bool `json:"enough_rows"`
				Refusal      string
			}](t, string(data))
			t.Chdir(filepath.Dir(path))
			command, arguments := "solve", c.Solve
			if c.Drift != nil {
				command, arguments = "drift", c.Drift
			}
			got, refusal := runHere[struct {
				Cost       *float64
				Drift      bool
				EnoughRows bool `json:"enough_rows"`
			}](t, command, arguments...)
			onlyVerdict := c.Cost == nil && (c.Drifted != nil || c.EnoughRows != nil) && refusal == ""
			rightCost := onlyVerdict || got.Cost != nil && c.Cost != nil && math.Abs(*got.Cost-*c.Cost) <= 1e-9*math.Abs(*c.Cost)
			rightVerdict := (c.Drifted == nil || got.Drift == *c.Drifted) && (c.EnoughRows == nil || got.EnoughRows == *c.EnoughRows)
			rightRefusal := c.Refusal != "" && strings.Contains(refusal, c.Refusal)
			if (!rightCost || !rightVerdict) && !rightRefusal {
				t.Errorf("got %+v, %q; want %s", got, refusal, data)
			}
		})
	}
}
