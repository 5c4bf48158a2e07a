package pot

import (
	"os"
	"path/filepath"
	"sync"
	"testing"
)

// An interrupted benchmark closes the solver while a solve that has failed does so too.
func TestClosingFromSeveralGoroutinesEndsTheProcess(t *testing.T) {
	python := filepath.Join(t.TempDir(), "python")
	if err := os.WriteFile(python, []byte("#!/bin/sh\necho '{}'\nexec cat\n"), 0o700); err != nil {
		t.Fatal(err)
	}
	solver, err := Start(t.Context(), python)
	if err != nil {
		t.Fatal(err)
	}
	var closers sync.WaitGroup
	for range 8 {
		closers.Go(solver.Close)
	}
	closers.Wait()
	if solver.cmd.ProcessState == nil {
		t.Error("the process was not waited for")
	}
}
