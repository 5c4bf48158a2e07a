package cmdline

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/urfave/cli/v2"
)

func TestRun(t *testing.T) {
	for _, c := range []struct {
		words          string
		status         int
		stdout, stderr string
	}{
		{"pet feed a b", 0, "[a b] 0 false", ""},
		{"pet feed a --n 3 b --json", 0, "[a b] 3 true", ""},
		{"--json pet --n=3 feed a", 0, "[a] 3 true", ""},
		{"pet feed --n 0100", 0, "[] 100 false", ""},
		{"pet feed -n=-08", 0, "[] -8 false", ""},
		{"pet feed --n 00", 0, "[] 0 false", ""},
		{"pet feed --n 0x10", 0, "[] 16 false", ""},
		{"pet feed --n -3 -", 0, "[-] -3 false", ""},
		{"pet feed a -- --n -h", 0, "[a --n -h] 0 false", ""},
		{"pet feed help", 0, "[help] 0 false", ""},
		{"pet feed a --help", 0, "app pet feed - gives food", ""},
		{"help pet feed", 0, "app pet feed - gives food", ""},
		{"pet -h", 0, "gives food", ""},
		{"--help", 0, "pet", ""},
		{"pet feed fail", 1, "", `app: no \x1bfood`},
		{"pet feed fail --json", 1, "", `"code":"internal","detail":"no \u001bfood"}`},
		{"", 2, "", "name a command: pet"},
		{"pet", 2, "", "name a command: feed, walk; see app pet --help"},
		{"pet wash", 2, "", `unknown command "wash"`},
		{"help wash", 2, "", `unknown command "wash"`},
		{"pet feed a --m", 2, "", "unknown flag --m; see app pet feed --help"},
		{"--n 3 pet walk", 2, "", "not defined: -n"},
		{"pet feed --n", 2, "", "--n needs a value"},
		{"pet feed --n --json", 2, "", `"detail":"--n needs a value`},
		{"pet feed --n x", 2, "", `invalid value "x"`},
	} {
		var stdout, stderr strings.Builder
		feed := &cli.Command{
			Name: "feed", Usage: "gives food",
			Flags: []cli.Flag{&cli.IntFlag{Name: "n"}, &cli.BoolFlag{Name: "json"}},
			Action: func(c *cli.Context) error {
				if c.Args().First() == "fail" {
					return errors.New("no \x1bfood")
				}
				_, err := fmt.Fprintln(c.App.Writer, c.Args().Slice(), c.Int("n"), c.Bool("json"))
				return err
			},
		}
		app := &cli.App{
			Name: "app", HelpName: "app", Writer: &stdout, ErrWriter: &stderr,
			Commands: []*cli.Command{{Name: "pet", Subcommands: []*cli.Command{feed, {Name: "walk"}}}},
		}
		status := Run(t.Context(), app, strings.Fields(c.words))
		if status != c.status || !holds(stdout.String(), c.stdout) || !holds(stderr.String(), c.stderr) {
			t.Errorf("%q: status %d, stdout %q, stderr %q", c.words, status, stdout.String(), stderr.String())
		}
	}
}

// holds reports whether got contains want, or both are empty.
func holds(got, want string) bool { return strings.Contains(got, want) && (got == "") == (want == "") }
