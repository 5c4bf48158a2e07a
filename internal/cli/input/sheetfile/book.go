// Package sheetfile reads the cells of an .xlsx workbook (ECMA-376, part 1).
//
// The usual library, Excelize, cannot serve here. Its stream of rows ends
// without an error at damaged XML, and does not tell a cell's format, which is
// all that sets a date apart from a number.
package sheetfile

import (
	"archive/zip"
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"path"
	"regexp"
	"strconv"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Book is an open workbook.
type Book struct {
	// Sheets leaves out those that hold only a chart.
	Sheets []Sheet

	parts map[string]*zip.File
	// texts are the strings that cells share.
	texts []string
	// isTime says of each style whether it shows a number as a date or a time.
	isTime   []bool
	from1904 bool
}

// Sheet is one of a workbook's sheets.
type Sheet struct {
	Name   string
	Hidden bool
	part   string
}

// Open reads all but the sheets. The caller has bounded the archive's size.
func Open(archive *zip.Reader) (*Book, error) {
	b := &Book{parts: map[string]*zip.File{}}
	main := ""
	for _, f := range archive.File {
		name := partName(f.Name)
		b.parts[name] = f
		if path.Base(name) == "workbook.xml" {
			main = name
		}
	}
	var workbook struct {
		Properties struct {
			Date1904 string `xml:"date1904,attr"`
		} `xml:"workbookPr"`
		Sheets []struct {
			Name  string `xml:"name,attr"`
			State string `xml:"state,attr"`
			Link  string `xml:"id,attr"`
		} `xml:"sheets>sheet"`
	}
	if err := b.decode(main, &workbook); err != nil {
		return nil, err
	}
	b.from1904 = isTrue(workbook.Properties.Date1904)
	sheetParts, err := b.followLinks(main)
	if err != nil {
		return nil, err
	}
	for _, sheet := range workbook.Sheets {
		if part, found := sheetParts[sheet.Link]; found {
			b.Sheets = append(b.Sheets, Sheet{Name: sheet.Name, Hidden: sheet.State != "" && sheet.State != "visible", part: part})
		}
	}
	return b, nil
}

// followLinks reads the shared strings and the styles that the main part links
// to. It returns the part of each sheet, by the ID of its link.
func (b *Book) followLinks(main string) (map[string]string, error) {
	var links struct {
		Items []struct {
			ID     string `xml:"Id,attr"`
			Type   string `xml:"Type,attr"`
			Target string `xml:"Target,attr"`
		} `xml:"Relationship"`
	}
	folder := path.Dir(main)
	if err := b.decode(path.Join(folder, "_rels/workbook.xml.rels"), &links); err != nil {
		return nil, err
	}
	sheetParts := map[string]string{}
	for _, link := range links.Items {
		part := partName(link.Target)
		if !path.IsAbs(link.Target) {
			part = path.Join(folder, part)
		}
		var err error
		switch kind := path.Base(link.Type); {
		case kind == "worksheet":
			sheetParts[link.ID] = part
		case b.parts[part] == nil:
			// Some writers link to a part that they have no use for, and leave it out.
		case kind == "sharedStrings" && b.texts == nil:
			err = b.readTexts(part)
		case kind == "styles" && b.isTime == nil:
			err = b.readStyles(part)
		}
		if err != nil {
			return nil, err
		}
	}
	return sheetParts, nil
}

func (b *Book) readTexts(part string) error {
	var table struct {
		Items []richText `xml:"si"`
	}
	err := b.decode(part, &table)
	b.texts = make([]string, len(table.Items))
	for i, item := range table.Items {
		b.texts[i] = item.String()
	}
	return err
}

// richText is plain text, or runs of it in several fonts.
type richText struct {
	Plain string   `xml:"t"`
	Runs  []string `xml:"r>t"`
}

func (t richText) String() string { return unescape(t.Plain + strings.Join(t.Runs, "")) }

// escape stands for a character that XML cannot hold.
var escape = regexp.MustCompile(`_x[0-9A-Fa-f]{4}_`)

func unescape(text string) string {
	if !strings.Contains(text, "_x") {
		return text
	}
	return escape.ReplaceAllStringFunc(text, func(written string) string {
		code, _ := strconv.ParseUint(written[2:6], 16, 16) // The pattern has checked it.
		return string(rune(code))
	})
}

// partName is the form in which the names of parts are compared.
func partName(name string) string {
	return strings.ToLower(strings.TrimPrefix(strings.ReplaceAll(name, `\`, "/"), "/"))
}

func isTrue(attribute string) bool { return attribute == "1" || attribute == "true" }

func (b *Book) decode(part string, into any) error {
	decoder, err := b.openXML(part)
	if err != nil {
		return err
	}
	if err := decoder.Decode(into); errors.Is(err, io.EOF) {
		return fmt.Errorf("the part %q is empty", part)
	} else if err != nil {
		return err
	}
	return nil
}

func (b *Book) openXML(part string) (*xml.Decoder, error) {
	f := b.parts[part]
	if f == nil {
		return nil, fmt.Errorf("the part %q is missing", part)
	}
	r, err := f.Open()
	if err != nil {
		return nil, err
	}
	// A part is UTF-8, or UTF-16 with a byte-order mark, whatever it declares.
	decoder := xml.NewDecoder(withoutControls{transform.NewReader(r, unicode.BOMOverride(transform.Nop))})
	decoder.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	return decoder, nil
}

// withoutControls puts a space for each control character that XML forbids. Some
// writers copy them from a cell's text.
type withoutControls struct{ r io.Reader }

func (w withoutControls) Read(p []byte) (int, error) {
	n, err := w.r.Read(p)
	for i, b := range p[:n] {
		if b < ' ' && bytes.IndexByte([]byte("\t\n\r"), b) < 0 {
			p[i] = ' '
		}
	}
	return n, err
}
