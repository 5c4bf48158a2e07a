package localcluster

import (
	"context"
	"fmt"
	"os/exec"
	"path/filepath"
)

// BuildUnless returns binary if it is not empty. Otherwise it builds otnode
// into dir, for which the working directory must be in the repository.
func BuildUnless(ctx context.Context, binary, dir string) (string, error) {
	if binary != "" {
		return binary, nil
	}
	binary = filepath.Join(dir, "otnode")
	out, err := exec.CommandContext(ctx, "go", "build", "-o", binary, "github.com/otnode/otnode/cmd/otnode").CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("go build: %w\n%s", err, out)
	}
	return binary, nil
}
