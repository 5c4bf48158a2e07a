package pki_test

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/otnode/otnode/internal/net/pki"
	"github.com/otnode/otnode/internal/net/pki/pkitest"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func issue(dir string, words ...string) (pki.Issued, error) {
	return pki.Issue(dir, must(pki.ParseRequests(words)), time.Hour)
}

func write(t *testing.T, dir, name string, data []byte) {
	t.Helper()
	if err := os.WriteFile(filepath.Join(dir, name), data, 0o600); err != nil {
		t.Fatal(err)
	}
}

// contents returns every file under dir, and checks that all is private.
func contents(t *testing.T, dir string) map[string]string {
	t.Helper()
	files := map[string]string{}
	err := fs.WalkDir(os.DirFS(dir), ".", func(path string, entry fs.DirEntry, err error) error {
		if mode := must(entry.Info()).Mode(); mode.Perm()&0o077 != 0 {
			t.Errorf("%s has mode %v", path, mode)
		}
		if !entry.IsDir() {
			files[path] = string(must(os.ReadFile(filepath.Join(dir, path))))
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return files
}

func TestIssuingAgainKeepsTheCAAndTheToken(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "certs")
	must(issue(dir, "n1=10.0.0.1,N1.example.com,[fd00::1]", "n2"))
	before := contents(t, dir)
	want := "admin.token ca.key ca.pem n1/admin.token n1/ca.pem n1/node.key n1/node.pem n2/admin.token n2/ca.pem n2/node.key n2/node.pem"
	if got := strings.Join(slices.Sorted(maps.Keys(before)), " "); got != want {
		t.Fatalf("the files are %s", got)
	}
	if again := must(issue(dir, "n1", "n3")); again.NewCA || !again.Nodes[0].Renewed || again.Nodes[1].Renewed {
		t.Errorf("got %+v", again)
	}
	after := contents(t, dir)
	for name, content := range before {
		if changed := after[name] != content; changed != strings.HasPrefix(name, "n1/node.") {
			t.Errorf("%s: changed is %v", name, changed)
		}
		if name != pki.CAKeyFile && strings.Contains(content, before[pki.CAKeyFile]) {
			t.Errorf("%s holds the CA's key", name)
		}
	}
	if after["n3/admin.token"] != before[pki.TokenFile] {
		t.Error("the new node has another token")
	}
	leaf := must(pki.Load(filepath.Join(dir, "n1"))).Current().Certificate.Leaf
	for host, want := range map[string]bool{"10.0.0.1": true, "n1.example.com": true, "fd00::1": true, "localhost": true, "10.0.0.2": false} {
		if _, err := leaf.Verify(x509.VerifyOptions{DNSName: host, Roots: must(pki.ReadPool(filepath.Join(dir, "n2", pki.CAFile)))}); (err == nil) != want {
			t.Errorf("%s: %v", host, err)
		}
	}
}

func TestRunsAtOnceShareOneCA(t *testing.T) {
	dir := t.TempDir()
	var runs sync.WaitGroup
	for _, node := range []string{"a", "b", "c", "d"} {
		runs.Go(func() { must(issue(dir, node)) })
	}
	runs.Wait()
	for _, node := range []string{"a", "b", "c", "d"} {
		if !bytes.Equal(must(os.ReadFile(filepath.Join(dir, node, pki.CAFile))), must(os.ReadFile(filepath.Join(dir, pki.CAFile)))) {
			t.Errorf("%s has a CA of its own", node)
		}
	}
}

func TestADamagedFolderIsRefusedAndLeftAlone(t *testing.T) {
	for want, damage := range map[string]func(dir string){
		"ca.key: no such file":     func(dir string) { _ = os.Remove(filepath.Join(dir, pki.CAKeyFile)) },
		"ca.pem: no such file":     func(dir string) { _ = os.Remove(filepath.Join(dir, pki.CAFile)) },
		"is not the key of any CA": func(dir string) { write(t, dir, pki.CAFile, pkitest.NewCA(t).PEM) },
		"is in the way":            func(dir string) { write(t, dir, "n2", nil) },
		`certificate of node "n1"`: func(dir string) { _ = os.Rename(filepath.Join(dir, "n1"), filepath.Join(dir, "n2")) },
		"not the CA that signed it": func(dir string) {
			_, _ = os.Remove(filepath.Join(dir, pki.CAFile)), os.Remove(filepath.Join(dir, pki.CAKeyFile))
		},
	} {
		dir := filepath.Join(t.TempDir(), "certs")
		must(issue(dir, "n1"))
		damage(dir)
		before := contents(t, dir)
		if _, err := issue(dir, "n3", "n2"); err == nil || !strings.Contains(err.Error(), want) || !maps.Equal(before, contents(t, dir)) {
			t.Errorf("want %q and no change, got %v", want, err)
		}
	}
}

func TestBadRequests(t *testing.T) {
	for _, words := range []string{
		"../x", "a/b", "..", ".", "=h", "CA.key", "admin.token", "n1 N1", "10.0.0.1",
		"n1=", "n1=a,,b", "n1=h:7400", "n1=https://h", "n1=0.0.0.0", "n1=10.0.0.256", "n1=é", "n1=a..b",
	} {
		if requests, err := pki.ParseRequests(strings.Fields(words)); err == nil {
			t.Errorf("%s: got %v", words, requests)
		}
	}
}

func TestFilesSavedOnWindowsLoad(t *testing.T) {
	ca := pkitest.NewCA(t)
	dir := ca.Write(t.TempDir(), ca.Pair("a", time.Hour))
	for _, name := range []string{pki.CAFile, pki.CertFile, pki.KeyFile} {
		write(t, dir, name, append([]byte("\ufeff"), bytes.ReplaceAll(must(os.ReadFile(filepath.Join(dir, name))), []byte("\n"), []byte("\r\n"))...))
	}
	if node := must(pki.Load(dir)).Current().Node(); node != "a" {
		t.Errorf("got node %q", node)
	}
}

func TestReloadTakesOnlyAWholeGoodSet(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ca, other := pkitest.NewCA(t), pkitest.NewCA(t)
		dir := ca.Write(t.TempDir(), ca.Pair("a", time.Hour))
		source := must(pki.Load(dir))
		var log pkitest.Log
		go source.Watch(t.Context(), log.Logger())
		log.Await(t, "needs renewing")
		for cause, spoil := range map[string]func(good pki.Pair){
			"node.pem has a PEM block that is damaged": func(good pki.Pair) { write(t, dir, pki.CertFile, good.Cert[:200]) },
			"ca.pem has a PEM block that is damaged":   func(pki.Pair) { write(t, dir, pki.CAFile, slices.Concat(ca.PEM, other.PEM[:200])) },
			"holds no certificate":                     func(pki.Pair) { write(t, dir, pki.CAFile, nil) },
			"private key does not match":               func(good pki.Pair) { write(t, dir, pki.CertFile, good.Cert) },
			"no such file":                             func(pki.Pair) { _ = os.Remove(filepath.Join(dir, pki.KeyFile)) },
			"expired at":                               func(pki.Pair) { ca.Write(dir, ca.Pair("a", -time.Minute)) },
			"it is for node b":                         func(pki.Pair) { ca.Write(dir, ca.Pair("b", time.Hour)) },
			"not in this node's ca.pem":                func(pki.Pair) { ca.Write(dir, other.Pair("a", time.Hour)) },
		} {
			old, good := source.Current(), ca.Pair("a", time.Hour)
			spoil(good)
			time.Sleep(5 * time.Second)
			if source.Current() != old || strings.Count(log.String(), cause) != 1 {
				t.Errorf("%s: want the old set and one line, got:\n%s", cause, &log)
			}
			ca.Write(dir, good)
			time.Sleep(1100 * time.Millisecond)
			if !source.Current().Certificate.Leaf.Equal(must(tls.X509KeyPair(good.Cert, good.Key)).Leaf) {
				t.Errorf("%s: the good set was not taken", cause)
			}
		}
	})
}

func TestAFolderMayBeAKubernetesTLSSecret(t *testing.T) {
	dir := must(issue(t.TempDir(), "n1")).Nodes[0].Dir
	for ours, theirs := range map[string]string{pki.CertFile: "tls.crt", pki.KeyFile: "tls.key", pki.CAFile: "ca.crt"} {
		if err := os.Rename(filepath.Join(dir, ours), filepath.Join(dir, theirs)); err != nil {
			t.Fatal(err)
		}
	}
	if node := must(pki.Load(dir)).Current().Node(); node != "n1" {
		t.Errorf("got node %q", node)
	}
}
