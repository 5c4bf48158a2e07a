package guard

import (
	"bytes"
	"io"
	"unicode/utf8"

	"github.com/otnode/otnode/engine"
	"github.com/otnode/otnode/internal/format/wire"
)

// maxDepth bounds the nesting of JSON. No valid body is deeper than 5.
const maxDepth = 16

// The bytes that values take once decoded, with the indexes that checking them needs.
const (
	numberBytes = 8
	stringBytes = 16
	listBytes   = 24
	entryBytes  = 48
	objectBytes = 128
	updateBytes = 400
)

// scanner passes JSON through and measures it. It follows strings and brackets
// only, and leaves the syntax to the decoder, which allocates nothing for a body
// that is not valid. It sees untrusted text in pieces, which is why it cannot share the
// splitter in package wire: that one needs the whole of a valid document.
type scanner struct {
	*Decoder
	in   io.Reader
	root role

	// open[1:depth+1] are the lists and objects that have begun and not ended.
	open  [maxDepth + 1]level
	depth int
	// begun is set by the first byte that is not space.
	begun bool
	// inScalar is set inside a number or a word, and inString inside a string.
	inScalar, inString, escaped bool
	// length is at most the decoded bytes of the string so far, and hex counts the
	// digits that are left of an escape.
	length, hex int
	// word holds the start of the string, enough for any name with every letter escaped.
	word    [64]byte
	written int

	tally
}

type level struct {
	role role
	// count is the values that have begun in it.
	count int
	// In an object, next is the role of the value after the last name.
	object, wantsName bool
	next              role
}

func (s *scanner) Read(p []byte) (int, error) {
	n, err := s.in.Read(p[:min(len(p), piece)])
	refusal := s.scan(p[:n])
	if refusal == nil && s.root == problem {
		refusal = s.checkMemory()
	}
	if refusal == nil && n > 0 {
		s.text += int64(n)
		refusal = s.Hold.Set(need(s.text, s.values))
	}
	if refusal != nil {
		return 0, refusal
	}
	return n, err
}

func (s *scanner) scan(data []byte) (err error) {
	if start := bytes.TrimLeft(data, " \t\r\n"); !s.begun && len(start) > 0 {
		if s.begun = true; start[0] != '{' {
			return notAnObject(start[:min(len(start), 40)])
		}
	}
	for i := 0; i < len(data) && err == nil; i++ {
		c := data[i]
		if s.inString {
			err = s.inside(c)
			continue
		}
		if !delimits[c] {
			if !s.inScalar {
				s.inScalar = true
				_, err = s.value(numberBytes)
			}
			for i+1 < len(data) && !delimits[data[i+1]] {
				i++
			}
			continue
		}
		s.inScalar = false
		switch top := &s.open[s.depth]; c {
		case '"':
			s.inString, s.length, s.written = true, 0, 0
			if !top.wantsName {
				_, err = s.value(stringBytes)
			}
		case '{', '[':
			err = s.push(c == '{')
		case '}', ']':
			if s.depth > 0 {
				s.ended(top)
				s.depth--
			}
		case ',':
			top.wantsName = top.object
		case ':':
			top.wantsName = false
		}
	}
	return err
}

var delimits = func() (set [256]bool) {
	for _, c := range "\"{}[],: \t\r\n" {
		set[c] = true
	}
	return set
}()

func notAnObject(start []byte) error {
	switch {
	case bytes.HasPrefix(start, []byte("\x1f\x8b")):
		return wire.Errorf(engine.InvalidRequest, "the body is compressed; send it uncompressed")
	case start[0] >= utf8.RuneSelf:
		return wire.Errorf(engine.InvalidRequest, "expected an object, found %+q; send JSON as UTF-8, with no byte order mark", start[:min(len(start), 4)])
	}
	return wire.Errorf(engine.InvalidRequest, "expected a JSON object, found %q", start)
}

// value counts a value that begins, and returns its role.
func (s *scanner) value(size int64) (role, error) {
	if s.depth == 0 {
		return s.root, nil
	}
	s.values += size
	top := &s.open[s.depth]
	top.count++
	return top.next, s.checkCount(top)
}

func (s *scanner) push(object bool) error {
	size := int64(listBytes)
	if object && s.open[s.depth].next == update {
		size = updateBytes
	} else if object {
		size = objectBytes
	}
	role, err := s.value(size)
	if err != nil {
		return err
	}
	if s.depth == maxDepth {
		return exceeded("the JSON is nested more than %d deep; no request needs more than 5 levels", maxDepth)
	}
	s.depth++
	s.open[s.depth] = level{role: role, object: object, wantsName: object, next: role.element()}
	return nil
}

// inside takes a byte of a string.
func (s *scanner) inside(c byte) error {
	top := &s.open[s.depth]
	switch {
	case s.escaped:
		if s.escaped = false; c == 'u' {
			s.hex = 4
		}
	case c == '"':
		s.inString, s.hex = false, 0
		if top.wantsName {
			s.named(top)
			return nil
		}
		return s.stringEnded(top)
	case s.hex > 0:
		s.hex--
	default:
		s.escaped = c == '\\'
		s.length++
		if !top.wantsName || top.role == costMap {
			s.values++
		}
		// A position is sized by its commas before it is read.
		if c == ',' {
			s.values += numberBytes
		}
		if top.next == id && !top.wantsName {
			if err := s.checkID(s.length); err != nil {
				return err
			}
		}
	}
	if s.written < len(s.word) {
		s.word[s.written] = c
		s.written++
	}
	return nil
}

// lastString returns the string that has just ended, or the start of a long one.
func (s *scanner) lastString() []byte { return wire.Unescape(s.word[:s.written]) }
