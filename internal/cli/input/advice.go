package input

import (
	"cmp"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
)

// This file words advice so that it works when it is typed as it stands. In a
// message, a flag for tables is followed by a space only if its value is next,
// or the value that was given, in double quotes.

var plainWord = regexp.MustCompile(`^[\pL\pN_.,:/-]+$`)

// shellWord quotes a flag's value if a shell would need that.
func shellWord(value string) string {
	if plainWord.MatchString(value) {
		return value
	}
	return "'" + strings.ReplaceAll(value, "'", `'\''`) + "'"
}

// nameOrNumber is how a flag can name a column.
func (g *grid) nameOrNumber(column int) string {
	if list := g.listOf(column); list != "" {
		return list
	}
	if column < len(g.header) {
		name := g.header[column]
		awkward := func(r rune) bool { return !unicode.IsPrint(r) || strings.ContainsRune(`,'"`, r) }
		isTwin := func(other string) bool { return columnName(other) == columnName(name) }
		if columnName(name) != "" && len(name) <= 40 && name[0] != '-' && !strings.ContainsFunc(name, awkward) && name != None && name != auto &&
			!slices.ContainsFunc(g.header[:column], isTwin) && !slices.ContainsFunc(g.header[column+1:], isTwin) {
			return name
		}
	}
	return strconv.Itoa(column + 1)
}

// reference is the value of a flag that names these columns.
func (g *grid) reference(columns ...int) string { return g.referenceAfter(nil, columns) }

func (g *grid) referenceAfter(names []string, columns []int) string {
	for _, column := range columns {
		names = append(slices.Clip(names), g.nameOrNumber(column))
	}
	return shellWord(strings.Join(slices.Compact(names), ","))
}

// ignoring is the flag that leaves out these columns, and those that it does now.
func (g *grid) ignoring(columns ...int) string {
	return "--ignore-columns " + g.referenceAfter(g.Ignore, columns[:min(len(columns), 50)])
}

// isText reports whether a cell holds something, and no number.
func isText(cell string) bool { return cell != "" && !isValue(cell) }

// fixForText is the advice for a cell that should hold a number and holds text.
// It covers every such cell of the row, so that following it once is enough.
func (g *grid) fixForText(column int) string {
	texts := slices.DeleteFunc(slices.Clone(g.numeric), func(column int) bool { return !isText(g.text(column)) })
	switch {
	case !slices.Contains(texts, column) || len(texts) == len(g.numeric) || g.degrees != nil:
		return "correct it"
	case g.rowsRead > 0:
		return "correct it, or leave the column out with " + g.ignoring(column)
	case g.hasIDs || g.ID != "" || g.Coordinates != nil:
		return "correct it, or leave out the columns of text with " + g.ignoring(texts...)
	}
	asIDs := "--id-column " + g.reference(texts[0])
	if len(texts) > 1 {
		asIDs += " " + g.ignoring(texts[1:]...)
	}
	return fmt.Sprintf("give %s if column %s names the rows, or leave out the columns of text with %s", asIDs, g.label(texts[0]), g.ignoring(texts...))
}

// fixForMissing is the advice for a cell that is empty or NaN.
func (g *grid) fixForMissing() string {
	switch g.use.kind {
	case ofCosts, ofPairs:
		return "give a number, forbid the pair with inf (null in JSON), or forbid all such pairs with --skip-incomplete"
	case ofPoints:
		return "give a number, or leave out such rows with --skip-incomplete"
	}
	return "give a number"
}

// auto is the value of a flag that leaves the matter to a file's content.
const auto = "auto"

const tableFlag = `--(id-column|weight-column|ignore-columns|coordinates|header|separator|decimal|encoding|sheet|array) ((?:'[^']*'|\\')+|[^\s"';,]+(?:,[^\s"';,]+)*)`

var (
	flagAdvice = regexp.MustCompile(tableFlag)
	// quotedOrAdvice matches the user's own text too, so as to pass over it.
	quotedOrAdvice = regexp.MustCompile(`"(?:[^"\\]|\\.)*"|` + tableFlag + `(?: ` + tableFlag + `)*`)
)

// aimed rewrites the advice in a refusal of files[at]. A flag that is given once
// applies to every file, so advice for one file is spelled once for each. shared,
// unless nil, is the other file's refusal: advice that both need stays as it is.
func aimed(err error, files []File, at int, shared error) error {
	if err == nil {
		return nil
	}
	var sharedAdvice, replaced []string
	if shared != nil {
		sharedAdvice = quotedOrAdvice.FindAllString(shared.Error(), -1)
	}
	message, named := strings.CutPrefix(err.Error(), files[at].Path)
	message = quotedOrAdvice.ReplaceAllStringFunc(message, func(advice string) string {
		if advice[0] == '"' {
			return advice
		}
		return flagAdvice.ReplaceAllStringFunc(advice, func(one string) string {
			flag, _, _ := strings.Cut(one[len("--"):], " ")
			if slices.ContainsFunc(files, func(f File) bool { return f.Given[flag] != "" }) && !slices.Contains(replaced, "--"+flag) {
				replaced = append(replaced, "--"+flag)
			}
			if slices.Contains(sharedAdvice, advice) {
				return one
			}
			each := make([]string, len(files))
			for i, f := range files {
				each[i] = fmt.Sprintf("--%s %s", flag, shellWord(cmp.Or(f.Given[flag], auto)))
			}
			each[at] = one
			return strings.Join(each, " ")
		})
	})
	if named {
		message = files[at].Path + message
	}
	if replaced != nil {
		message += fmt.Sprintf(" (in place of what you gave for %s)", strings.Join(replaced, ", "))
	}
	return &engine.Error{Code: wire.CodeOf(err), Detail: message}
}

// readBoth reads two files in turn, and aims the advice of a refusal. If the first is
// refused it still reads the second, to see whether that needs the same advice. A pipe,
// which could keep it waiting, is assumed to.
func readBoth(files []File, read func(side int, f File) error) error {
	err := read(0, files[0])
	if err == nil {
		return aimed(read(1, files[1]), files, 1, nil)
	}
	shared, second := err, files[1]
	if info, statErr := os.Stat(second.Path); flagAdvice.MatchString(err.Error()) && statErr == nil && info.Mode().IsRegular() {
		second.Watch = nil
		shared = read(1, second)
	}
	return aimed(err, files, 0, shared)
}
