package main

import (
	"bufio"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

// With this in its environment the test binary is otnode, so that tests meet
// the real exit statuses, streams and signals.
const actAsOtnode = "OTNODE_TEST_ACT_AS_OTNODE"

func TestMain(m *testing.M) {
	if os.Getenv(actAsOtnode) != "" {
		main()
	}
	os.Exit(m.Run())
}

// shell runs otnode in a folder of its own.
type shell struct {
	t      *testing.T
	binary string
	dir    string
	env    []string
}

func newShell(t *testing.T) *shell {
	t.Helper()
	binary, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	env := []string{actAsOtnode + "=1", "GORACE=atexit_sleep_ms=0", "OTNODE_TENANT=", "OTNODE_TOKEN="}
	return &shell{t: t, binary: binary, dir: t.TempDir(), env: env}
}

func (s *shell) write(name, content string) {
	s.t.Helper()
	if err := os.WriteFile(filepath.Join(s.dir, name), []byte(content), 0o600); err != nil {
		s.t.Fatal(err)
	}
}

func (s *shell) read(name string) string {
	s.t.Helper()
	data, err := os.ReadFile(filepath.Join(s.dir, name))
	if err != nil {
		s.t.Fatal(err)
	}
	return string(data)
}

// running is a command that has started.
type running struct {
	t      *testing.T
	cmd    *exec.Cmd
	stdin  io.WriteCloser
	stdout *bufio.Reader
	stderr strings.Builder
}

func (s *shell) start(line string) *running {
	s.t.Helper()
	ctx, cancel := context.WithTimeout(s.t.Context(), 4*time.Minute)
	s.t.Cleanup(cancel)
	r := &running{t: s.t, cmd: exec.CommandContext(ctx, s.binary, strings.Fields(line)...)}
	r.cmd.Dir, r.cmd.Env, r.cmd.Stderr = s.dir, append(os.Environ(), s.env...), &r.stderr
	var err error
	if r.stdin, err = r.cmd.StdinPipe(); err != nil {
		s.t.Fatal(err)
	}
	stdout, err := r.cmd.StdoutPipe()
	if err != nil {
		s.t.Fatal(err)
	}
	r.stdout = bufio.NewReader(stdout)
	if err := r.cmd.Start(); err != nil {
		s.t.Fatal(err)
	}
	return r
}

// awaitLine reads until a line of output contains the text.
func (r *running) awaitLine(text string) {
	r.t.Helper()
	for {
		line, err := r.stdout.ReadString('\n')
		if err != nil {
			_ = r.cmd.Wait()
			r.t.Fatalf("%v printed no %q: %s", r.cmd.Args[1:], text, r.stderr.String())
		}
		if strings.Contains(line, text) {
			return
		}
	}
}

func (r *running) interrupt() {
	r.t.Helper()
	if err := r.cmd.Process.Signal(os.Interrupt); err != nil {
		r.t.Fatal(err)
	}
}

// wait insists on an exit status, and returns the rest of the output.
func (r *running) wait(status int) (stdout, stderr string) {
	r.t.Helper()
	rest, _ := io.ReadAll(r.stdout)
	_ = r.cmd.Wait()
	if got := r.cmd.ProcessState.ExitCode(); got != status {
		r.t.Fatalf("%v: status %d, want %d\n%s%s", r.cmd.Args[1:], got, status, rest, r.stderr.String())
	}
	return string(rest), r.stderr.String()
}

// prints runs a command that must succeed and print each of the texts.
func (s *shell) prints(line string, texts ...string) string {
	s.t.Helper()
	stdout, _ := s.start(line).wait(0)
	for _, text := range texts {
		if !strings.Contains(stdout, text) {
			s.t.Errorf("%s: no %q in:\n%s", line, text, stdout)
		}
	}
	return stdout
}

// fails runs a command that must print only an error with the text.
func (s *shell) fails(line string, status int, text string) {
	s.t.Helper()
	if stdout, stderr := s.start(line).wait(status); stdout != "" || !strings.Contains(stderr, text) {
		s.t.Errorf("%s: want only an error with %q, got %q and %q", line, text, stdout, stderr)
	}
}

func parse[T any](t *testing.T, text string) T {
	t.Helper()
	var v T
	if err := json.Unmarshal([]byte(text), &v); err != nil {
		t.Fatalf("%v in %q", err, text)
	}
	return v
}

func TestBadUsage(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		t.Errorf("bad usage reached the server: %s", r.URL)
		w.WriteHeader(http.StatusBadRequest)
	}))
	defer server.Close()
	s := newShell(t)
	s.env = append(s.env, "OTNODE_SERVER="+server.URL)
	for line, text := range map[string]string{
		"slove":                                            `unknown command "slove" (did you mean solve?)`,
		"version now":                                      `unexpected argument "now"`,
		"solve a.csv":                                      "missing TARGETS",
		"solve a.csv b.csv --metrik cosine":                "unknown flag --metrik (did you mean --metric?)",
		"instance lsit":                                    "(did you mean list?)",
		"solve a.csv b.csv --max-memory 2gigs":             "a size such as 512MB or 2GiB",
		"solve a.csv b.csv --max-memory -1":                "is negative",
		"token create --role read --expires-in 30":         "30d",
		"solve --costs m.csv --pairs p.csv":                "only one of",
		"solve a.png b.png --grid --metric cosine":         "row and column",
		"solve --costs m.csv --cost-column 3":              "--pairs FILE",
		"solve a.csv b.csv --metric l2":                    `--metric "l2" is not one of`,
		"solve a.csv b.csv --mass all":                     `--mass "all" is not one of`,
		"solve a.csv b.csv --max-points -1":                "--max-points",
		"solve a.csv --problem p.json":                     `unexpected argument "a.csv"`,
		"solve --problem p.json --mass partial":            "are for tables",
		"solve --problem p.json --header 1":                "is for tables",
		"solve a.csv --costs m.csv":                        "both sides or of neither",
		"solve --costs m.csv --metric cosine":              "leave out --metric",
		"solve a.csv b.csv --header yes":                   `--header "yes" is not understood`,
		"solve a.csv b.csv --plan p.xlsx":                  "cannot write .xlsx",
		"solve a.csv b.csv --plot p.png":                   "cannot write .png",
		"instance update i r.csv --window 0":               "at least 1",
		"instance update i r.csv --side left":              `--side "left" is not one of`,
		"instance update i r.csv --side target --skip-bad": "for lines of updates",
		"completion tcsh":                                  "not one of bash",
		"solve --problem - --updates -":                    "only one file",
		"instance cost":                                    "missing NAME",
		"instance create":                                  "missing NAME",
		"instance plan i --source a --target b":            "not both",
		"cluster status --server ftp://":                   "is not a URL",
		"bench --kind wiggle":                              `--kind "wiggle" is not one of`,
		"bench --updates 0":                                "at least 1",
	} {
		s.fails(line, 2, text)
	}
}

func TestAnUnknownVariableGetsAWarning(t *testing.T) {
	s := newShell(t)
	s.env = append(s.env, "OTNODE_SEVER=a", "OTNODE_JOIN=b")
	if _, stderr := s.start("version").wait(0); !strings.Contains(stderr, "OTNODE_SEVER is not a variable that otnode reads (did you mean OTNODE_SERVER?)") || strings.Contains(stderr, "JOIN") {
		t.Errorf("got %q", stderr)
	}
}

// The first answers are not HTTP, as on a peer port. The command says so once, and goes on.
func TestAWrongPortIsReportedWhileRetriesGoOn(t *testing.T) {
	var requests atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if requests.Add(1) <= 3 {
			panic(http.ErrAbortHandler)
		}
		_, _ = io.WriteString(w, `{"instances": []}`)
	}))
	defer server.Close()
	if _, stderr := newShell(t).start("instance list --server " + server.URL).wait(0); strings.Count(stderr, "no otnode answers at "+server.URL) != 1 {
		t.Errorf("got %q", stderr)
	}
}

func TestVersion(t *testing.T) {
	if v := parse[map[string]string](t, newShell(t).prints("--json version")); v["version"] == "" || !strings.HasPrefix(v["go"], "go") {
		t.Errorf("got %v", v)
	}
}
