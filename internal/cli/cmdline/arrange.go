package cmdline

import (
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
)

// invocation is a command line taken apart.
type invocation struct {
	command *cli.Command
	// path names the program and then each command down to this one.
	path      []string
	flags     []string
	arguments []string
	help      bool
}

// parse finds the command wherever the flags stand. urfave/cli stops reading
// flags at the first argument, and gives each to the command that it follows.
func parse(root *cli.Command, words []string) (invocation, error) {
	in := invocation{command: root, path: []string{root.Name}}
	for len(words) > 0 {
		word := words[0]
		words = words[1:]
		switch {
		case word == "--":
			in.arguments, words = append(in.arguments, words...), nil
		case word == "-h" || word == "-help" || word == "--help":
			in.help = true
		case len(word) > 1 && word[0] == '-':
			name, value, hasValue := strings.Cut(strings.TrimPrefix(word[1:], "-"), "=")
			flag := findFlag(in.command, name)
			if flag == nil {
				return in, Usagef("unknown flag %s%s", word, Suggest("--"+name, flagNames(in.command)))
			}
			if !hasValue && !takesValue(flag) {
				in.flags = append(in.flags, word)
				continue
			}
			if !hasValue {
				if len(words) == 0 || strings.HasPrefix(words[0], "--") {
					return in, Usagef("%s needs a value", word)
				}
				value, words = words[0], words[1:]
			}
			in.flags = append(in.flags, "--"+name+"="+Value(flag, value))
		case len(in.command.Subcommands) == 0:
			in.arguments = append(in.arguments, word)
		case word == "help":
			in.help = true
		case in.command.Command(word) == nil:
			return in, Usagef("unknown command %q%s; the commands are %s", word, Suggest(word, commandNames(in.command)), strings.Join(commandNames(in.command), ", "))
		default:
			in.command, in.path = in.command.Command(word), append(in.path, word)
		}
	}
	if len(in.command.Subcommands) > 0 && !in.help {
		return in, Usagef("name a command: %s", strings.Join(commandNames(in.command), ", "))
	}
	return in, nil
}

// words gives the command line in the order that urfave/cli needs.
func (in invocation) words() []string {
	if in.help {
		return slices.Concat(in.path, []string{"--help"})
	}
	return slices.Concat(in.path, in.flags, []string{"--"}, in.arguments)
}

// findFlag also looks in subcommands, since a flag may precede its command.
func findFlag(command *cli.Command, name string) cli.Flag {
	for _, flag := range command.Flags {
		if slices.Contains(flag.Names(), name) {
			return flag
		}
	}
	for _, sub := range command.Subcommands {
		if flag := findFlag(sub, name); flag != nil {
			return flag
		}
	}
	return nil
}

func takesValue(flag cli.Flag) bool {
	documented, ok := flag.(cli.DocGenerationFlag)
	return ok && documented.TakesValue()
}

func flagNames(command *cli.Command) (names []string) {
	for _, flag := range command.Flags {
		names = append(names, "--"+flag.Names()[0])
	}
	for _, sub := range command.Subcommands {
		names = append(names, flagNames(sub)...)
	}
	return names
}

func commandNames(command *cli.Command) (names []string) {
	for _, sub := range command.VisibleCommands() {
		names = append(names, sub.Name)
	}
	return names
}
