package main

import (
	"slices"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/otnode/otnode/internal/cli/cmdline"
	"github.com/otnode/otnode/internal/cli/input"
)

// perFile holds the values of a flag that is given once for all files, or once
// for each. cli.StringSlice would split them at commas.
type perFile []string

func (p *perFile) Set(value string) error {
	*p = append(*p, value)
	return nil
}

func (p *perFile) String() string { return strings.Join(*p, " ") }

func flagValues(c *cli.Context, name string) []string {
	values, ok := c.Generic(name).(*perFile)
	if !ok {
		return nil // the command does not have the flag
	}
	return *values
}

// layoutFlag is a flag that settles how a table is read. Its set reports whether
// it knows the value.
type layoutFlag struct {
	name, usage string
	set         func(f *input.File, value string) bool
}

var layouts = []layoutFlag{
	{"id-column", "take IDs from `COLUMN`: a name, a number from 1, or none", func(f *input.File, v string) bool {
		f.ID = v
		return true
	}},
	{"weight-column", "take weights from `COLUMN`: a name, a number from 1, or none", func(f *input.File, v string) bool {
		f.Weight = v
		return true
	}},
	{"coordinates", "take coordinates from `COLUMNS`, in this order: x,y or 2:785; all takes every other column, whatever it looks like", func(f *input.File, v string) bool {
		f.Coordinates = strings.Split(v, ",")
		return !slices.Contains(f.Coordinates, "")
	}},
	{"ignore-columns", "leave out `COLUMNS`: names, numbers from 1, or ranges", func(f *input.File, v string) bool {
		f.Ignore = strings.Split(v, ",")
		return !slices.Contains(f.Ignore, "")
	}},
	{"sheet", "read the sheet `NAME` of a workbook", func(f *input.File, v string) bool {
		f.Sheet = v
		return true
	}},
	{"array", "read the array `NAME` of an .npz", func(f *input.File, v string) bool {
		f.Array = v
		return true
	}},
	{"header", "the columns are named on `LINE`: a number from 1, or none", func(f *input.File, v string) bool {
		if f.Header, _ = strconv.Atoi(v); v == input.None {
			f.Header = input.NoHeader
		}
		return f.Header > 0 || v == input.None
	}},
	{"separator", "columns are separated by `S`: ',' ';' '|' tab or space", func(f *input.File, v string) bool {
		f.Separator = map[string]byte{",": ',', "comma": ',', ";": ';', "semicolon": ';', "|": '|', "tab": '\t', "\t": '\t', `\t`: '\t', "space": ' ', " ": ' '}[v]
		return f.Separator != 0
	}},
	{"decimal", "the decimal `MARK` is point or comma, and thousands may be grouped", func(f *input.File, v string) bool {
		f.Decimal = map[string]byte{"point": '.', ".": '.', "comma": ',', ",": ','}[v]
		return f.Decimal != 0
	}},
	{"encoding", "text with no byte-order mark is in `NAME`, such as windows-1251", func(f *input.File, v string) bool {
		f.Encoding = v
		return true
	}},
}

func layoutFlags() (flags []cli.Flag) {
	const category = "Tables (give a flag once for all files, or once for each; auto leaves it to the content)"
	for _, l := range layouts {
		flags = append(flags, &cli.GenericFlag{Name: l.name, Usage: l.usage, Value: &perFile{}, Category: category})
	}
	return append(flags, switchFlag("skip-incomplete", "leave out rows with an empty or NaN cell, and say how many; with --costs or --pairs, forbid pairs with no cost"))
}

var pairColumns = []string{"source", "target", "cost"}

func pairFlags() (flags []cli.Flag) {
	for _, role := range pairColumns {
		flags = append(flags, &cli.StringFlag{Name: role + "-column", Usage: "take each pair's " + role + " from `COLUMN` of --pairs: a name, or a number from 1"})
	}
	return flags
}

// applyPairFlags chooses the columns of a list of pairs.
func applyPairFlags(c *cli.Context, list *input.File) error {
	for i, field := range []*string{&list.Source, &list.Target, &list.Cost} {
		flag := pairColumns[i] + "-column"
		if c.IsSet(flag) && !c.IsSet("pairs") {
			return cmdline.Usagef("--%s is for a list of pairs; give one with --pairs FILE", flag)
		}
		*field = c.String(flag)
	}
	return nil
}

// tableFiles pairs paths with the flags that say how to read them.
func tableFiles(c *cli.Context, paths ...string) ([]input.File, error) {
	files := make([]input.File, len(paths))
	for i, path := range paths {
		files[i] = input.File{
			Path: path, SharedHeader: len(paths) > len(flagValues(c, "header")),
			SkipIncomplete: c.Bool("skip-incomplete"), Given: map[string]string{},
		}
	}
	for _, l := range layouts {
		values := flagValues(c, l.name)
		if len(values) > 1 && len(values) != len(files) {
			return nil, cmdline.Usagef("--%s is given %d times; give it once, or once for each of %s", l.name, len(values), commaList(paths))
		}
		for i := 0; len(values) > 0 && i < len(files); i++ {
			value := values[i%len(values)]
			if files[i].Given[l.name] = value; value == "" || value != "auto" && !l.set(&files[i], value) {
				return nil, cmdline.Usagef("--%s %q is not understood: %s", l.name, value, strings.ReplaceAll(l.usage, "`", ""))
			}
		}
	}
	return files, nil
}

// wantNoLayout refuses the flags for tables where there is no table.
func wantNoLayout(c *cli.Context, because string) error {
	for _, l := range layouts {
		if c.IsSet(l.name) && l.name != "encoding" {
			return cmdline.Usagef("--%s is for tables, and %s", l.name, because)
		}
	}
	if c.Bool("skip-incomplete") {
		return cmdline.Usagef("--skip-incomplete is for tables, and %s", because)
	}
	return nil
}
