package plancsv

import (
	"os"
	"testing"

	"github.com/otnode/otnode/engine"
)

func TestIDsAreNeverFormulas(t *testing.T) {
	t.Chdir(t.TempDir())
	err := WriteFile("plan.csv", engine.Plan{Flows: []engine.Flow{
		{Source: "=1+1", Target: "@a", Mass: 0.1},
		{Source: "-2", Target: "+3", Mass: 1e-9},
		{Source: "\t=1", Target: "'quoted", Mass: 2500000},
		{Source: "a,=1", Target: "é-1", Mass: 1},
	}})
	if err != nil {
		t.Fatal(err)
	}
	const want = "source,target,mass\n'=1+1,'@a,0.1\n'-2,'+3,1e-09\n'\t=1,''quoted,2500000\n\"a,=1\",é-1,1\n"
	if got, err := os.ReadFile("plan.csv"); err != nil || string(got) != want {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestCheckPath(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, name := range []string{"in.csv", "old.csv"} {
		if err := os.WriteFile(name, nil, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	for path, allowed := range map[string]bool{"new.csv": true, "old.csv": true, "./in.csv": false, ".": false, "absent/new.csv": false} {
		if err := CheckPath(path, "in.csv"); (err == nil) != allowed {
			t.Errorf("%s: got %v", path, err)
		}
	}
}
