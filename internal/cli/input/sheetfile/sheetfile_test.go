package sheetfile

import (
	"archive/zip"
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/xuri/excelize/v2"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// readAll returns the rows of the first sheet, as far as any error.
func readAll(data []byte) (found []Row, err error) {
	book := must(Open(must(zip.NewReader(bytes.NewReader(data), int64(len(data))))))
	rows := must(book.Rows(book.Sheets[0]))
	for {
		row, err := rows.Next()
		if errors.Is(err, io.EOF) {
			return found, nil
		} else if err != nil {
			return found, err
		}
		found = append(found, row)
	}
}

// withSheet returns a workbook whose sheet has this XML.
func withSheet(sheet string) []byte {
	data := must(excelize.NewFile().WriteToBuffer()).Bytes()
	var out bytes.Buffer
	archive := zip.NewWriter(&out)
	for _, f := range must(zip.NewReader(bytes.NewReader(data), int64(len(data)))).File {
		var content io.Reader = strings.NewReader(sheet)
		if !strings.HasSuffix(f.Name, "sheet1.xml") {
			content = must(f.Open())
		}
		must(io.Copy(must(archive.Create(f.Name)), content))
	}
	must(0, archive.Close())
	return out.Bytes()
}

func TestCellsAreThoseThatExcelizeWrote(t *testing.T) {
	book := excelize.NewFile()
	at := time.Date(2026, 3, 1, 9, 30, 0, 0, time.UTC)
	must(0, book.SetSheetRow("Sheet1", "B3", &[]any{" a<b ", 0.1 + 0.2, true, nil, at, "_x0041_"}))
	must(0, book.SetCellRichText("Sheet1", "H3", []excelize.RichTextRun{{Text: "two "}, {Text: "fonts", Font: &excelize.Font{Bold: true}}}))
	rows := must(readAll(must(book.WriteToBuffer()).Bytes()))
	want := []string{"", " a<b ", "0.3", "1", "", "2026-03-01 09:30:00", must(book.GetCellValue("Sheet1", "G3")), "two fonts"}
	if last := rows[len(rows)-1]; last.Number != 3 || !slices.Equal(last.Cells, want) {
		t.Errorf("got %+v", last)
	}
}

func TestEachCellIsADateByItsOwnFormat(t *testing.T) {
	const number, date = "46082", "2026-03-01"
	for code, want := range map[string]string{
		"[$-407]d. mmmm yyyy": date, "yyyy": date, "mmm": date, "DDDD": date, `yyyy"年"m"月"`: date, "[h]": date, "mm:ss.000": date, "d/m/yy;@": date,
		"General": number, `0.0 "days"`: number, `0\h`: number, "[Red]#,##0": number, "0.00E+00": number, "00-00-0": number, `General"m"`: number, "@": number, "0 km": number,
	} {
		book := excelize.NewFile()
		must(0, book.SetSheetCol("Sheet1", "A500", &[]int{1, 46082}))
		must(0, book.SetCellStyle("Sheet1", "A501", "A501", must(book.NewStyle(&excelize.Style{CustomNumFmt: &code}))))
		rows := must(readAll(must(book.WriteToBuffer()).Bytes()))
		if above, got := rows[len(rows)-2].Cells[0], rows[len(rows)-1].Cells[0]; above != "1" || got != want {
			t.Errorf("%s: got %s and %s", code, above, got)
		}
	}
}

func TestASheetThatIsCutShortIsNeverTakenForWhole(t *testing.T) {
	const rows = `<worksheet><sheetData><row><c s=""><v>1</v></c><c t="str"><f>A1</f><v>a` + "\v" + `b</v></c></row><row><c><v>2</v></c></row></sheetData>`
	if got := must(readAll(withSheet(rows + "</worksheet>"))); len(got) != 2 || !slices.Equal(got[0].Cells, []string{"1", "a b"}) {
		t.Errorf("got %+v", got)
	}
	damaged := []string{strings.Replace(rows, "2", "&", 1), strings.Replace(rows, "<c>", `<c t="s">`, 1), strings.ReplaceAll(rows, "<row>", `<row r="2">`)}
	for end := 0; end < len(rows); end += 3 {
		damaged = append(damaged, rows[:end])
	}
	for _, sheet := range damaged {
		if got, err := readAll(withSheet(sheet)); err == nil {
			t.Errorf("%q was read as %+v", sheet, got)
		}
	}
}
