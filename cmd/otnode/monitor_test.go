package main

import (
	"fmt"
	"strings"
	"testing"

	"github.com/otnode/otnode/internal/harness/localcluster"
)

func TestAMonitorFromTables(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	cluster, err := localcluster.Start(t.Context(), localcluster.Config{Binary: s.binary, Dir: t.TempDir(), Nodes: 1, Env: s.env})
	if err != nil {
		t.Fatal(err)
	}
	defer cluster.Close()
	s.env = append(s.env, "OTNODE_SERVER="+cluster.Nodes[0].URL)
	reference, calm := "id,weight,paid\n", ""
	for row := range 200 {
		paid := []string{"cash", "card", ""}[row%3]
		reference += fmt.Sprintf("r%d,%d,%s\n", row, 50+row*37%41, paid)
		if row < 30 {
			calm += fmt.Sprintf(`{"paid": %q, "weight": %d}`+"\n", paid, 50+row*37%41)
		}
	}
	s.write("reference.csv", reference)
	s.write("calm.jsonl", calm)
	s.write("heavy.csv", "weight,paid\n"+strings.Repeat("120,cash\n130,card\n140,\n", 10))

	s.fails("monitor create m reference.csv", 2, "give --window")
	s.fails("monitor create m reference.csv --window 150", 1, "at least 300 rows")
	s.prints("monitor create m reference.csv --window 30", "has 0 of its 30 rows", `Ignored: "id"`)
	s.prints("monitor add m calm.jsonl --batch 20 --fail-on-drift", "version 2  no verdict", "version 3  no drift")
	s.start("monitor add m heavy.csv --fail-on-drift").wait(3)
	s.prints("monitor show m", "Drift in 1 of 2 columns: weight", "% -> 100%", "33%")
	s.write("other.csv", "height\n1\n")
	s.fails("monitor add m other.csv", 1, `no column "height"`)
}
