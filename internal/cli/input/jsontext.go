package input

import (
	"bytes"
	"encoding/json"
	"io"
	"iter"
	"strings"
)

// This file takes apart JSON text whose syntax has been checked.

// parts returns the items of a list, or the names and values of an object in turn.
func parts(nested string) (found []string) {
	start, depth := 1, 0
	for i := 1; i < len(nested); i++ {
		switch nested[i] {
		case '"':
			for i++; nested[i] != '"'; i++ {
				if nested[i] == '\\' {
					i++
				}
			}
		case '[', '{':
			depth++
		case ']', '}':
			depth--
		}
		if depth < 0 || depth == 0 && (nested[i] == ',' || nested[i] == ':') {
			if part := strings.TrimSpace(nested[start:i]); part != "" {
				found = append(found, part)
			}
			start = i + 1
		}
	}
	return found
}

func isNested(value string) bool { return value[0] == '[' || value[0] == '{' }

// items returns the items of a list, or else the value alone.
func items(value string) []string {
	if value[0] != '[' {
		return []string{value}
	}
	return parts(value)
}

// members gives the names and values of an object. Any other value has none.
func members(value string) iter.Seq2[string, string] {
	return func(yield func(name, value string) bool) {
		if value[0] != '{' {
			return
		}
		found := parts(value)
		for i := 0; i < len(found); i += 2 {
			if !yield(jsonText(found[i]), found[i+1]) {
				return
			}
		}
	}
}

// countNumbers returns the length of a list of numbers, and 0 for any other value.
func countNumbers(value string) int {
	if value[0] != '[' {
		return 0
	}
	elements := parts(value)
	for _, element := range elements {
		if isText(jsonText(element)) {
			return 0
		}
	}
	return len(elements)
}

// jsonText returns a string's content, nothing for null, and any other value as it is.
func jsonText(cell string) string {
	switch {
	case cell == "null":
		return ""
	case !strings.HasPrefix(cell, `"`):
		return cell
	case !strings.Contains(cell, `\`):
		return cell[1 : len(cell)-1]
	}
	var text string
	_ = json.Unmarshal([]byte(cell), &text) // The syntax has been checked.
	return text
}

// nonFiniteQuoter puts quotes round the NaN, Infinity and -Infinity that Python's
// json module writes, and JSON lacks. They are then numbers in quotes.
type nonFiniteQuoter struct {
	r   io.Reader
	out bytes.Buffer
	err error
	// These say where in the text the last byte was. A minus sign is held back
	// until the byte after it tells whether a quote goes first.
	inString, afterBackslash, inWord, afterMinus bool
}

func (q *nonFiniteQuoter) Read(p []byte) (int, error) {
	for q.out.Len() == 0 && q.err == nil {
		var n int
		n, q.err = q.r.Read(p)
		for _, b := range p[:n] {
			q.write(b)
		}
		if q.err != nil && q.afterMinus {
			q.out.WriteByte('-')
		}
	}
	if q.out.Len() == 0 {
		return 0, q.err
	}
	return q.out.Read(p)
}

func (q *nonFiniteQuoter) write(b byte) {
	if q.inString {
		q.inString = q.afterBackslash || b != '"'
		q.afterBackslash = !q.afterBackslash && b == '\\'
		q.out.WriteByte(b)
		return
	}
	inWord := b == 'N' || b == 'I' || q.inWord && 'a' <= b && b <= 'z'
	if inWord != q.inWord {
		q.out.WriteByte('"')
	}
	if q.afterMinus {
		q.out.WriteByte('-')
	}
	q.inWord = inWord
	q.inString = b == '"'
	q.afterMinus = b == '-'
	if !q.afterMinus {
		q.out.WriteByte(b)
	}
}
