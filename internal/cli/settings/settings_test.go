package settings

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/urfave/cli/v2"

	"github.com/otnode/otnode/internal/cli/cmdline"
)

func TestSettings(t *testing.T) {
	const full = "data-dir = 'file'\nsize = 1_000\njoin = ['a', 'b']\nwait = '3s'\nquiet = true\n"
	for _, c := range []struct {
		words, env, file string
		status           int
		want             string
	}{
		{"", "", full, 0, "default 0 [] 0s false false"},
		{"--config f", "", full, 0, "file 1000 [a b] 3s true true"},
		{"--config f", "", "\ufeffsize = 2\r\njoin = 'a,b'\r\n", 0, "default 2 [a b] 0s false true"},
		{"", "OTNODE_CONFIG=f OTNODE_DATA_DIR=env OTNODE_JOIN=c,d OTNODE_SIZE=", full, 0, "env 1000 [c d] 3s true true"},
		{"--config f --data-dir flag --join e --quiet=false", "OTNODE_DATA_DIR=env OTNODE_JOIN=c", full, 0, "flag 1000 [e] 3s false true"},
		{"", "OTNODE_SIZE=0100", "", 0, "default 100 "},
		{"--config f", "", "size = '08'", 0, "default 8 "},
		{"", "OTNODE_SIZE=big", "", 2, `OTNODE_SIZE is "big"`},
		{"", "OTNODE_SIZE=-1", "", 2, "negative"},
		{"--config f", "", "size = -1", 2, "negative"},
		{"--config f", "", "size = 1.5", 2, "f: size = 1.5: that is not a value for --size"},
		{"--config f", "", "data_dir = 'x'", 2, `f: "data_dir" is not a setting (did you mean data-dir?); the settings are data-dir, join`},
		{"--config f", "", "config = 'f'", 2, `"config" is not a setting`},
		{"--config f", "", "data-dir = ['a', 'b']", 2, "not a list"},
		{"--config f", "", "[data-dir]\na = 1", 2, "not a value for --data-dir"},
		{"--config f", "", "size = 1\ndata-dir: x", 2, "f line 2"},
		{"--config absent", "", "", 2, "absent"},
	} {
		t.Run(c.words+" "+c.env, func(t *testing.T) {
			t.Chdir(t.TempDir())
			if err := os.WriteFile("f", []byte(c.file), 0o600); err != nil {
				t.Fatal(err)
			}
			var out strings.Builder
			command := &cli.Command{
				Name: "serve",
				Flags: []cli.Flag{
					&cli.StringFlag{Name: "data-dir", Value: "default"}, &cli.StringSliceFlag{Name: "join"},
					&cli.DurationFlag{Name: "wait"}, &cli.BoolFlag{Name: "quiet"},
					&cli.IntFlag{Name: "size", Action: func(_ *cli.Context, size int) error {
						if size < 0 {
							return cmdline.Usagef("negative")
						}
						return nil
					}},
				},
				Action: func(c *cli.Context) error {
					_, err := fmt.Fprintln(&out, c.String("data-dir"), c.Int("size"), c.StringSlice("join"), c.Duration("wait"), c.Bool("quiet"), c.IsSet("size"))
					return err
				},
			}
			for _, name := range Enable(command) {
				t.Setenv(name, "")
			}
			for entry := range strings.FieldsSeq(c.env) {
				name, value, _ := strings.Cut(entry, "=")
				t.Setenv(name, value)
			}
			app := &cli.App{Name: "app", Writer: &out, ErrWriter: &out, Commands: []*cli.Command{command}}
			if status := cmdline.Run(t.Context(), app, strings.Fields("serve "+c.words)); status != c.status || !strings.Contains(out.String(), c.want) {
				t.Errorf("status %d: %s\nwant %d: %s", status, out.String(), c.status, c.want)
			}
		})
	}
}
