package sheetfile

import (
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// A date or a time is stored as a number of days. Only the format code of the
// cell's style tells it from any other number.

func (b *Book) readStyles(part string) error {
	type format struct {
		ID   string `xml:"numFmtId,attr"`
		Code string `xml:"formatCode,attr"`
	}
	var styles struct {
		Formats []format `xml:"numFmts>numFmt"`
		Styles  []format `xml:"cellXfs>xf"`
	}
	if err := b.decode(part, &styles); err != nil {
		return err
	}
	custom := map[string]bool{}
	for _, f := range styles.Formats {
		custom[f.ID] = showsTime(f.Code)
	}
	b.isTime = make([]bool, len(styles.Styles))
	for i, style := range styles.Styles {
		isTime, isCustom := custom[style.ID]
		b.isTime[i] = isTime || !isCustom && isBuiltInTime(style.ID)
	}
	return nil
}

// isBuiltInTime knows the formats that a workbook uses without defining them,
// with those of the East Asian and Thai editions (ECMA-376, part 1, 18.8.30).
func isBuiltInTime(id string) bool {
	n, _ := strconv.Atoi(id) // Anything else is 0, the general format.
	for _, span := range [][2]int{{14, 22}, {27, 36}, {45, 47}, {50, 58}, {71, 81}} {
		if span[0] <= n && n <= span[1] {
			return true
		}
	}
	return false
}

var (
	// elapsed counts hours, minutes or seconds beyond a day, as in [h]:mm.
	elapsed = regexp.MustCompile(`\[(h+|m+|s+)\]`)
	// decoration is text, padding, or a colour, condition or locale in brackets.
	decoration = regexp.MustCompile(`"[^"]*"|[\\_*].|\[[^\]]*\]`)
	// fractionOfSecond has the only digits in the code of a time.
	fractionOfSecond = regexp.MustCompile(`s[.,]0+`)
)

// showsTime reports whether a format code shows a positive number as a date or a time.
func showsTime(code string) bool {
	code = elapsed.ReplaceAllString(strings.ToLower(code), "$1")
	code = decoration.ReplaceAllString(code, "")
	code = fractionOfSecond.ReplaceAllString(code, "s")
	positive, _, _ := strings.Cut(code, ";")
	showsNumber := strings.ContainsAny(positive, "0#?") || strings.Contains(positive, "general")
	return !showsNumber && strings.ContainsAny(positive, "ymdhs")
}

// timeText writes a number of days so that it cannot be read as a number.
func (b *Book) timeText(value string) string {
	const lastDay = 2958465 // 31 December 9999
	days, err := strconv.ParseFloat(value, 64)
	if err != nil {
		return value
	}
	if !(math.Abs(days) <= lastDay) {
		return value + " days"
	}
	// Excel counts a 29 February 1900 as day 60, which the calendar lacks.
	start := time.Date(1899, time.December, 30, 0, 0, 0, 0, time.UTC)
	if b.from1904 {
		start = time.Date(1904, time.January, 1, 0, 0, 0, 0, time.UTC)
	} else if days < 60 {
		start = start.AddDate(0, 0, 1)
	}
	at := time.Unix(start.Unix()+int64(math.Round(days*24*60*60)), 0).UTC()
	if 0 <= days && days < 1 {
		return at.Format(time.TimeOnly)
	}
	return strings.TrimSuffix(at.Format(time.DateTime), " 00:00:00")
}
