package input

import (
	"slices"
	"strings"
	"unicode/utf8"
)

// spelling returns a column's name as the header has it, less any mark of a comment.
func (g *grid) spelling(column int) string {
	return strings.TrimSpace(strings.TrimLeft(g.header[column], "#\ufeff"))
}

// names returns the coordinates' names as the header spells them, or nil unless each
// has one of its own, which a problem can take.
func (t *Table) names() (names []string) {
	if t.c.header == nil || len(t.coordinates) == 0 || t.c.listOf(t.coordinates[0]) != "" {
		return nil
	}
	seen := map[string]bool{"": true}
	for _, column := range t.coordinates {
		name := t.c.spelling(column)
		if seen[t.c.names[column]] || over(len(name), t.c.limits.IDBytes) || !utf8.ValidString(name) {
			return nil
		}
		seen[t.c.names[column]], names = true, append(names, name)
	}
	// The numbers that pandas gives to columns are not names.
	if counts(names) {
		return nil
	}
	return slices.Clip(names)
}
