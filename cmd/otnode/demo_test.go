package main

import (
	"net"
	"os"
	"strings"
	"testing"

	"github.com/otnode/otnode/internal/demo"
)

// startDemo gives the demo the shell's folder for its temporary files.
func startDemo(s *shell, line string) *running {
	s.env = append(s.env, "TMPDIR="+s.dir)
	return s.start(line)
}

func wantEmptyFolder(s *shell) {
	s.t.Helper()
	if left, err := os.ReadDir(s.dir); err != nil || len(left) > 0 {
		s.t.Errorf("the demo left %v (%v)", left, err)
	}
}

func TestDemo(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	stdout, _ := startDemo(s, "demo --json").wait(0)
	got := parse[demo.Summary](t, stdout)
	if got.Updates < 100 || got.Version != uint64(got.Updates+1) || got.Cost <= 0 || got.NewLeader == "" || got.NewLeader == got.KilledLeader {
		t.Errorf("got %s", stdout)
	}
	wantEmptyFolder(s)
}

func TestDemoCleansUpOnInterrupt(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	d := startDemo(s, "demo")
	d.awaitLine("Starting")
	line, _ := d.stdout.ReadString('\n')
	_, address, found := strings.Cut(strings.TrimSpace(line), "http://")
	d.interrupt()
	if _, stderr := d.wait(1); !found || stderr != "otnode: interrupted\n" {
		t.Fatalf("got %q, then %q", line, stderr)
	}
	if conn, err := net.Dial("tcp", address); err == nil {
		conn.Close()
		t.Error("a node outlived the demo")
	}
	wantEmptyFolder(s)
}
