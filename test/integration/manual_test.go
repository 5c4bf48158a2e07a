package integration

import (
	"os"
	"os/exec"
	"regexp"
	"slices"
	"testing"
)

func TestTheManualListsEveryFlagOfServe(t *testing.T) {
	t.Parallel()
	flagsIn := func(pattern string, text []byte) (names []string) {
		for _, match := range regexp.MustCompile(pattern).FindAllSubmatch(text, -1) {
			names = append(names, string(match[1]))
		}
		return slices.Compact(slices.Sorted(slices.Values(names)))
	}
	offered := flagsIn(`(?m)^   (--[a-z-]+)`, must(exec.Command(binary, "serve", "--help").Output()))
	listed := flagsIn("`(--[a-z-]+)`", must(os.ReadFile("../../docs/serve.md")))
	if len(offered) == 0 || !slices.Equal(offered, listed) {
		t.Errorf("serve --help has\n%v\nand docs/serve.md has\n%v", offered, listed)
	}
}
