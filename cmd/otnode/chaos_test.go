package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/otnode/otnode/internal/harness/chaos"
	"github.com/otnode/otnode/internal/testutil/eventually"
)

func TestChaosPassesAndLeavesOnlyItsTimeline(t *testing.T) {
	if testing.Short() {
		t.Skip("starts real nodes")
	}
	t.Parallel()
	s := newShell(t)
	// A real cluster's settings must not reach its nodes or its clients.
	s.env = append(s.env, "TMPDIR="+s.dir, "OTNODE_ZONE=not a zone", "OTNODE_SERVER=ftp://")
	stdout := s.prints("chaos --seed 3 --duration 12s --faults kill,partition --report run.html --json")
	got := parse[chaos.Report](t, stdout)
	if !got.Passed || got.Seed != 3 || len(got.Checks) != 10 || got.Counts.Updates == 0 || len(got.Events) < len(got.Schedule) {
		t.Errorf("got %s", stdout)
	}
	if page := s.read("run.html"); !strings.Contains(page, "PASS: seed 3") || !strings.Contains(page, "<title>kill leader") {
		t.Errorf("got the page %.500s", page)
	}
	if err := os.Remove(filepath.Join(s.dir, "run.html")); err != nil {
		t.Fatal(err)
	}
	wantEmptyFolder(s)
}

func TestChaosCleansUpOnInterrupt(t *testing.T) {
	if testing.Short() {
		t.Skip("starts real nodes")
	}
	t.Parallel()
	s := newShell(t)
	s.env = append(s.env, "TMPDIR="+s.dir)
	run := s.start("chaos --faults pause")
	eventually.True(t, "the nodes hold instances", func() bool {
		logs, _ := filepath.Glob(filepath.Join(s.dir, "*", "n4", "groups", "*"))
		return len(logs) > 1
	})
	run.interrupt()
	if stdout, stderr := run.wait(1); stdout != "" || !strings.HasSuffix(stderr, "otnode: interrupted\n") {
		t.Errorf("got %q and %q", stdout, stderr)
	}
	wantEmptyFolder(s)
	processes, _ := filepath.Glob("/proc/[0-9]*/cmdline")
	for _, path := range processes {
		if words, _ := os.ReadFile(path); strings.Contains(string(words), s.dir) {
			t.Errorf("a node outlived the run: %q", words)
		}
	}
}

func TestChaosRefusesBadUsageAtOnce(t *testing.T) {
	s := newShell(t)
	s.env = append(s.env, "TMPDIR="+s.dir)
	for line, text := range map[string]string{
		"chaos --faults kill,fire":     `--faults "fire" is not one of kill, pause`,
		"chaos --other-binary nothing": "must be an otnode executable",
		"chaos --faults=":              "--faults",
		"chaos --nodes 2":              "from 3 to 9",
		"chaos --nodes 10":             "from 3 to 9",
		"chaos --duration 13s":         "at least 14s",
		"chaos --duration 2h":          "over the limit",
		"chaos --seed -1":              "seed",
		"chaos now":                    `unexpected argument "now"`,
	} {
		s.fails(line, 2, text)
	}
	s.fails("chaos --report missing/run.html", 1, "cannot write missing/run.html")
	wantEmptyFolder(s)
}
