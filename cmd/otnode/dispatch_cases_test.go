package main

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/cli/cmdline"
)

// Each folder holds files, and a case.json with the arguments of solve. The last result must
// have the changes that are expected, or else so many changes.
func TestTiesAndLargeCostsLeaveTheRightMatches(t *testing.T) {
	paths, err := filepath.Glob("testdata/dispatch/*/case.json")
	if err != nil || len(paths) == 0 {
		t.Fatalf("no cases: %v", err)
	}
	type result struct{ Changes []engine.Change }
	for _, path := range paths {
		t.Run(filepath.Base(filepath.Dir(path)), func(t *testing.T) {
			data, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			c := parse[struct {
				About, Command string
				Args           []string
				Expect         result
				Changed        int
			}](t, string(data))
			t.Chdir(filepath.Dir(path))
			var output, notes strings.Builder
			app := newApp()
			app.Writer, app.ErrWriter = &output, &notes
			if cmdline.Run(t.Context(), app, append([]string{c.Command, "--json"}, c.Args...)) != 0 {
				t.Fatal(notes.String())
			}
			lines := slices.Collect(strings.Lines(output.String()))
			got := parse[result](t, lines[len(lines)-1]).Changes
			if c.Changed > 0 && len(got) != c.Changed || c.Changed == 0 && !slices.Equal(got, c.Expect.Changes) {
				t.Errorf("got %v; want %s", got, data)
			}
		})
	}
}
