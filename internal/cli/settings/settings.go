// Package settings lets a command take any of its flags from the environment or
// from a TOML file. A flag overrides a variable, and a variable overrides the file.
package settings

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/BurntSushi/toml"
	"github.com/urfave/cli/v2"

	"github.com/otnode/otnode/internal/cli/cmdline"
)

const (
	prefix     = "OTNODE_"
	configFlag = "config"
)

// Variable is the name in the environment for a flag.
func Variable(flag string) string {
	return prefix + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

// Enable gives a command --config, and returns the variables that it now reads.
func Enable(command *cli.Command) (variables []string) {
	command.Flags = append(slices.Clip(command.Flags), &cli.StringFlag{Name: configFlag, Usage: "read other flags from `FILE.toml`, with lines such as data-dir = \"/var/lib/otnode\""})
	command.Description += "\nEvery flag can also be set in the environment, as " + Variable("data-dir") + " for --data-dir.\nA flag overrides a variable, and a variable overrides the --config file."
	flags := map[string]cli.Flag{}
	for _, flag := range command.Flags {
		flags[flag.Names()[0]] = flag
		variables = append(variables, Variable(flag.Names()[0]))
	}
	before := command.Before
	command.Before = func(c *cli.Context) error {
		if err := fromEnvironment(c, flags); err != nil {
			return err
		}
		if err := fromFile(c, flags); err != nil || before == nil {
			return err
		}
		return before(c)
	}
	return variables
}

// WarnOfUnknown notes each variable that has the prefix and is not a known one.
// Those that start with OTNODE_TEST_ are left to tests.
func WarnOfUnknown(c *cli.Context, known []string) {
	for _, entry := range slices.Sorted(slices.Values(os.Environ())) {
		name, value, _ := strings.Cut(entry, "=")
		if rest, ours := strings.CutPrefix(name, prefix); ours && value != "" && !slices.Contains(known, name) && !strings.HasPrefix(rest, "TEST_") {
			cmdline.Note(c, fmt.Sprintf("warning: %s is not a variable that otnode reads%s", name, cmdline.Suggest(name, known)))
		}
	}
}

// fromEnvironment takes an empty variable for one that is not set.
func fromEnvironment(c *cli.Context, flags map[string]cli.Flag) error {
	for _, name := range slices.Sorted(maps.Keys(flags)) {
		if value := os.Getenv(Variable(name)); value != "" && !c.IsSet(name) && c.Set(name, cmdline.Value(flags[name], value)) != nil {
			return cmdline.Usagef("%s is %q, which is not a value for --%s", Variable(name), value, name)
		}
	}
	return nil
}

func fromFile(c *cli.Context, flags map[string]cli.Flag) error {
	if !c.IsSet(configFlag) {
		return nil
	}
	path := c.String(configFlag)
	var file map[string]any
	_, err := toml.DecodeFile(path, &file)
	if bad, ok := errors.AsType[toml.ParseError](err); ok {
		return cmdline.Usagef("%s line %d, column %d: %s; write lines such as listen = \"127.0.0.1:7400\"", path, bad.Position.Line, bad.Position.Col, bad.Message)
	} else if err != nil {
		return cmdline.Usagef("--config: %v", err)
	}
	for _, name := range slices.Sorted(maps.Keys(file)) {
		if flags[name] == nil || name == configFlag {
			known := slices.DeleteFunc(slices.Sorted(maps.Keys(flags)), func(name string) bool { return name == configFlag })
			return cmdline.Usagef("%s: %q is not a setting%s; the settings are %s", path, name, cmdline.Suggest(name, known), strings.Join(known, ", "))
		}
		if c.IsSet(name) {
			continue
		}
		if err := set(c, flags[name], file[name]); err != nil {
			return cmdline.Usagef("%s: %s = %v: %v", path, name, file[name], err)
		}
	}
	return nil
}

func set(c *cli.Context, flag cli.Flag, value any) error {
	values, isList := value.([]any)
	if slice, ok := flag.(cli.DocGenerationSliceFlag); isList && (!ok || !slice.IsSliceFlag()) {
		return errors.New("it takes one value, not a list")
	} else if !isList {
		values = []any{value}
	}
	name := flag.Names()[0]
	for _, v := range values {
		switch v.(type) {
		case string, int64, float64, bool:
			if c.Set(name, cmdline.Value(flag, fmt.Sprint(v))) == nil {
				continue
			}
		}
		return fmt.Errorf("that is not a value for --%s", name)
	}
	return nil
}
