package integration

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"context"
	bin "encoding/binary"
	"fmt"
	"io"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/backup"
	"github.com/otnode/otnode/internal/format/wire"
	"github.com/otnode/otnode/internal/testutil/eventually"
)

// excess is a request past a limit.
type excess struct {
	name, line string
	body       func() io.Reader
	headers    []string
	status     int
	detail     string
}

func arrays(text string, rows, columns uint32) string {
	head := []byte("OTNA\x01\x00\x04\x00")
	for _, n := range []uint32{uint32(len(text)), rows, columns} {
		head = bin.LittleEndian.AppendUint32(head, n)
	}
	return string(head) + text
}

// backupOf begins a backup of one instance, up to the first byte of its image.
func backupOf(shape engine.Shape, imageBytes uint64) string {
	var file bytes.Buffer
	w := backup.NewWriter(&file, backup.Header{})
	_ = w.Add(backup.Instance{Tenant: wire.DefaultTenant, Name: "restored", Shape: shape}, strings.NewReader(""))
	_ = w.Finish(nil)
	const lengthAndEnd = 8 + 9 + 32
	return string(bin.BigEndian.AppendUint64(file.Bytes()[:file.Len()-lengthAndEnd], imageBytes))
}

func list(unit string, count int) string { return "[" + strings.Repeat(unit+",", count-1) + unit + "]" }

// excesses are past the limits. Those on points and updates are set low enough to come
// before the node's memory does. Most never end.
func excesses() []excess {
	const create, update, restore = "PUT " + cappedPath + "large", "POST " + cappedPath + "small/updates", "POST /v1/restore"
	var member bytes.Buffer
	packer := gzip.NewWriter(&member)
	must(packer.Write(make([]byte, 4<<20)))
	_ = packer.Close()
	bomb, gzipped := endless("", member.String()), []string{"Content-Encoding", "gzip"}
	asArrays := []string{"Content-Type", wire.ArraysType}
	wide := `{"position":` + list("0", 8192) + `},`
	sides := func(n int) string { return `"sources":` + list("{}", n) + `,"targets":` + list("{}", n) }
	return []excess{
		{"points", create, endless(`{"sources":[`, `{},`), nil, 413, "--max-points"},
		{"dimensions", create, endless(`{"sources":[{"position":[`, `0,`), nil, 413, "--max-dimensions"},
		{"an ID", create, endless(`{"sources":[{"id":"`, `a`), nil, 413, "--max-id-bytes"},
		{"matrix rows", create, endless(`{"costs":[`, `[],`), nil, 413, "--max-points"},
		{"matrix columns", create, endless(`{"costs":[[`, `0,`), nil, 413, "--max-points"},
		{"an instance's memory", create, endless(`{"metric":"matrix",`+sides(20_000)+`,"costs":[`, list("0", 20_000)+","), nil, 413, "need an estimated"},
		{"many wide points", create, endless(`{"sources":[`, wide), nil, 413, "--request-memory"},
		{"a long string", create, endless(`{"metric":"`, `a`), nil, 413, "--request-memory"},
		{"commas in a position", create, endless(`{"sources":[{"position":["`, `,`), nil, 413, "--request-memory"},
		{"space", create, endless(`{`, ` `), nil, 413, "--request-memory"},
		{"a create's length", create, endless(`{`, ` `), []string{"Content-Length", "1073741825"}, 413, "--max-create-bytes"},
		{"a length that cannot fit", create, endless(`{`, ` `), []string{"Content-Length", "1073741824"}, 413, "--request-memory"},
		{"nested lists", create, endless(`{"seed":`, `[`), nil, 413, "nested"},
		{"nested objects", "POST /v1/cluster/recover", endless(``, `{"nodes":`), nil, 413, "nested"},
		{"a long list", "POST /v1/cluster/recover", endless(`{"nodes":[`, `"",`), nil, 413, "--request-memory"},
		{"updates", update, endless(`{"updates":[`, `{},`), nil, 413, "--max-updates"},
		{"a cost map", update, endless(`{"updates":[{"costs":{`, `"":0,`), nil, 413, "--max-points"},
		{"a batch's bytes", update, endless(`{`, ` `), nil, 413, "--max-body-bytes"},
		{"binary rows", create, endless(arrays("{}", 200_001, 2), "\x00"), asArrays, 413, "200001 rows"},
		{"binary dimensions", create, endless(arrays(`{`+sides(1)+`}`, 2, 8193), "\x00"), asArrays, 413, "8193 dimensions"},
		{"a binary instance's memory", create, endless(arrays(`{`+sides(20_000)+`}`, 40_000, 2048), "\x00"), asArrays, 413, "need an estimated"},
		{"a binary matrix", create, endless(arrays(`{`+sides(300)+`}`, 600, 8192), "\x00"), asArrays, 413, "--request-memory"},
		{"binary updates", update, endless(arrays(`{"updates":`+list("{}", 10_001)+`}`, 0, 0), "\x00"), asArrays, 413, "--max-updates"},
		{"a compressed create", create, bomb, gzipped, 415, "uncompressed"},
		{"a compressed batch", update, bomb, gzipped, 415, "uncompressed"},
		{"a compressed restore", restore, bomb, gzipped, 415, "uncompressed"},
		{"compression undeclared", create, bomb, nil, 400, "uncompressed"},
		{"restored points", restore, endless(backupOf(engine.Shape{Sources: 100_001}, 1), "\x00"), nil, 413, "--max-points"},
		{"a restored instance's memory", restore, endless(backupOf(engine.Shape{Sources: 20_000, Targets: 20_000, Dimensions: 2048}, 1), "\x00"), nil, 413, "need an estimated"},
		{"a restored image", restore, endless(backupOf(engine.Shape{}, 1<<40), "\x00"), nil, 413, "--max-restore-bytes"},
		{"a backup's header", restore, endless("otnode backup 1\nH\x00\x00\x00\x00\x04\x00\x00\x00{", " "), nil, 413, "--request-memory"},
		{"a restore's length", restore, endless("", "\x00"), []string{"Content-Length", "68719476737"}, 413, "--max-restore-bytes"},
		{"headers", "GET /v1/cluster", nil, []string{"Cookie", strings.Repeat("a", 8<<20)}, 431, "Header Fields Too Large"},
	}
}

// outOfMemory matches a process's last words. They depend on whose allocation was the one to
// fail: the Go heap's, or with cgo that of malloc or of a new thread's stack.
var outOfMemory = regexp.MustCompile(`out of memory|cannot allocate memory|pthread_create failed|malloc failed`)

// The control for the test below.
func TestWithoutItsBudgetANodeDiesOfTheMemoryCap(t *testing.T) {
	n := startCapped(t, "--request-memory", fmt.Sprint(1<<40))
	status, text, _ := n.send("PUT "+cappedPath+"large", io.LimitReader(endless(`{"seed":`, `1`)(), memoryCap))
	eventually.Holds(t, func() error {
		if n.Running() || !outOfMemory.Match(must(os.ReadFile(n.LogPath))) {
			return fmt.Errorf("the node answered %d %s, and its log ends:\n%s", status, text, n.LogTail())
		}
		return nil
	})
}

func TestEachLimitRefusesUnderAMemoryCap(t *testing.T) {
	n := startCapped(t, "--client-timeout", "3s", "--memory-budget", fmt.Sprint(memoryCap/2), "--request-memory", fmt.Sprint(memoryCap/4),
		"--max-points", "100000", "--max-updates", "10000")
	var slowest time.Duration
	for _, e := range excesses() {
		start := time.Now()
		status, text, err := n.exceed(e)
		slowest = max(slowest, time.Since(start))
		if status != e.status || !strings.Contains(text, e.detail) {
			t.Errorf("%s: got %d %s (%v), want %d with %q", e.name, status, text, err, e.status, e.detail)
		}
		n.writes(e.name)
	}
	t.Logf("in turn: the slowest refusal took %v; peak %d MiB", slowest, n.peak()>>20)

	var callers sync.WaitGroup
	for _, e := range slices.Repeat(excesses(), 3) {
		callers.Go(func() {
			status, text, err := n.exceed(e)
			if (status != e.status || !strings.Contains(text, e.detail)) && (status != 429 || !strings.Contains(text, "--request-memory")) {
				t.Errorf("%s, among others: got %d %s (%v)", e.name, status, text, err)
			}
		})
	}
	callers.Wait()
	n.writes("all at once")
	t.Logf("at once: peak %d MiB", n.peak()>>20)

	n.slowCallers()
	n.manyConnections()
	n.largeAnswers()
	t.Logf("with slow and many callers: peak %d MiB", n.peak()>>20)
	// About the largest create that the budget lets in must really fit.
	side := list(`{"position":`+list("1", 8000)+`}`, 125)
	if status, text, err := n.send("PUT "+cappedPath+"largest", strings.NewReader(`{"sources":`+side+`,"targets":`+side+`}`)); status != http.StatusCreated {
		t.Errorf("the largest create got %d %s (%v)", status, text, err)
	}
	n.writes("the largest create")
	t.Logf("in all: peak %d MiB, under a cap of %d", n.peak()>>20, memoryCap>>20)
	if n.peak() > memoryCap {
		t.Errorf("the node grew to %d bytes", n.peak())
	}
	if log := string(must(os.ReadFile(n.LogPath))); strings.Contains(log, "panic") || strings.Contains(log, "level=ERROR") {
		t.Errorf("the node logged:\n%s", log)
	}
}

func (n *capped) exceed(e excess) (int, string, error) {
	if e.body == nil {
		return n.send(e.line, nil, e.headers...)
	}
	return n.send(e.line, io.LimitReader(e.body(), 2<<30), e.headers...)
}

// slowCallers declare more than the cap between them, and then stall.
func (n *capped) slowCallers() {
	var bodies, heads []*bufio.Reader
	for range 50 {
		bodies = append(bodies, n.open("PUT "+cappedPath+"slow HTTP/1.1\r\nHost: localhost\r\nContent-Length: 30000000\r\n\r\n{"))
		heads = append(heads, n.open("GET /healthz HTTP/1.1\r\nHo"))
	}
	// A length that is only declared keeps nothing out.
	n.creates("beside", 100, 1000)
	for i := range bodies {
		if status, text := answerOn(bodies[i]); status != http.StatusRequestTimeout || !strings.Contains(text, "--min-rate") {
			n.t.Fatalf("a stalled body got %d %s", status, text)
		}
		if _, err := io.ReadAll(heads[i]); err != nil {
			n.t.Fatalf("stalled headers got %v", err)
		}
	}
	n.writes("slow callers")
}

// manyConnections opens several times what the node takes, idle and then busy.
func (n *capped) manyConnections() {
	var names strings.Builder
	for i := 0; names.Len() < 16_000; i++ {
		fmt.Fprintf(&names, "%x:\r\n", i)
	}
	for range 800 {
		n.open("GET /healthz HTTP/1.1\r\nHost: localhost\r\n" + names.String())
	}
	n.writes("idle connections")
	n.hangUp()

	for open := 0; ; open++ {
		response, err := http.ReadResponse(n.open("GET "+cappedPath+"small/watch HTTP/1.1\r\nHost: localhost\r\n\r\n"), nil)
		check(n.t, err)
		if response.StatusCode == http.StatusOK && open < 800 {
			continue
		}
		if text := string(must(io.ReadAll(io.LimitReader(response.Body, 200)))); response.StatusCode != http.StatusTooManyRequests || open < 10 || !strings.Contains(text, "watches") {
			n.t.Fatalf("watch %d got %d %s", open, response.StatusCode, text)
		}
		break
	}
	if status, text, err := n.send("GET /healthz", nil); status != http.StatusOK {
		n.t.Fatalf("the health check got %d %s (%v)", status, text, err)
	}
	n.hangUp()
	n.writes("many watches")
}

// largeAnswers asks for more than the cap, and reads none of it.
func (n *capped) largeAnswers() {
	n.creates("wide", 50, 8000)
	var unread []*bufio.Reader
	for i := range 90 {
		path := []string{cappedPath + "wide/problem", cappedPath + "wide/certificate", "/v1/backup"}[i%3]
		unread = append(unread, n.open("GET "+path+" HTTP/1.1\r\nHost: localhost\r\n\r\n"))
	}
	statuses := map[int]int{}
	for _, answer := range unread {
		response, err := http.ReadResponse(answer, nil)
		check(n.t, err)
		statuses[response.StatusCode]++
	}
	if len(statuses) != 2 || statuses[http.StatusOK] == 0 || statuses[http.StatusTooManyRequests] == 0 {
		n.t.Errorf("the answers were %v", statuses)
	}
	n.writes("unread answers")
	n.hangUp()
	ctx, cancel := context.WithTimeout(n.ctx, time.Minute)
	defer cancel()
	if p, _, err := n.client.Problem(ctx, "wide"); err != nil || len(p.Sources) != 50 {
		n.t.Errorf("the export has %d sources: %v", len(p.Sources), err)
	}
}
