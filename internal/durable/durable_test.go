package durable

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
)

// watchSyncs records the directories that are synced, after failing the first few tries.
func watchSyncs(t *testing.T, failures int) *[]string {
	var synced []string
	before := syncDir
	t.Cleanup(func() { syncDir = before })
	syncDir = func(path string) error {
		failures--
		if failures >= 0 {
			return syscall.EIO
		}
		synced = append(synced, path)
		return nil
	}
	return &synced
}

func TestMkdirAllSyncsAgainAfterAFailure(t *testing.T) {
	root := t.TempDir()
	if err := os.WriteFile(filepath.Join(root, "other"), nil, 0o600); err != nil {
		t.Fatal(err)
	}
	synced, path := watchSyncs(t, 1), filepath.Join(root, "a", "b")
	if err := MkdirAll(path); !errors.Is(err, syscall.EIO) {
		t.Fatalf("the first try gave %v", err)
	}
	if err := MkdirAll(path); err != nil || !slices.Equal(*synced, []string{root, filepath.Dir(path)}) {
		t.Fatalf("the second try synced %v: %v", *synced, err)
	}
}

func TestMkdirAllSyncsWhatAKilledProcessHasMade(t *testing.T) {
	root := t.TempDir()
	synced, path := watchSyncs(t, 0), filepath.Join(root, "a")
	if err := errors.Join(os.Mkdir(path, 0o700), MkdirAll(path)); err != nil || !slices.Equal(*synced, []string{root}) {
		t.Fatalf("it synced %v: %v", *synced, err)
	}
}
