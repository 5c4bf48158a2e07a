package cmdline

import (
	"errors"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/urfave/cli/v2"
)

var (
	errSize     = errors.New("write a number of bytes, or a size such as 512MB or 2GiB")
	errDuration = errors.New("write a time with its unit, such as 500ms, 90s, 15m, 12h, 30d or 2w")
)

// ParseSize reads a number of bytes, which may have a unit: 2GB is 2×10⁹ bytes,
// and 2GiB is 2×2³⁰.
func ParseSize(text string) (int64, error) {
	if n, err := strconv.ParseInt(text, 10, 64); err == nil {
		return n, nil
	}
	// The library would drop a comma, and read 1,5GB as 15GB.
	n, err := humanize.ParseBytes(text)
	if err != nil || n > math.MaxInt64 || strings.Contains(text, ",") || strings.Trim(text, "0123456789. ") == "" {
		return 0, errSize
	}
	return int64(n), nil
}

var daysOrWeeks = regexp.MustCompile(`[\d.]+[dw]`)

// ParseDuration is time.ParseDuration with days of 24 hours, and weeks.
func ParseDuration(text string) (time.Duration, error) {
	d, err := time.ParseDuration(daysOrWeeks.ReplaceAllStringFunc(text, func(part string) string {
		count, err := strconv.ParseFloat(part[:len(part)-1], 64)
		if err != nil {
			return part
		}
		if strings.HasSuffix(part, "w") {
			count *= 7
		}
		return strconv.FormatFloat(24*count, 'f', -1, 64) + "h"
	}))
	if err != nil {
		return 0, errDuration
	}
	return d, nil
}

// padding is zeros before a decimal number, which Go's flags take to mean octal.
var padding = regexp.MustCompile(`^([-+]?)0[0_]*(\d[\d_]*)$`)

func withoutPadding(number string) string { return padding.ReplaceAllString(number, "$1$2") }

// Value returns text in the form in which to set a flag, so that 0100 is a hundred.
func Value(flag cli.Flag, text string) string {
	switch flag.(type) {
	case *cli.IntFlag, *cli.Int64Flag, *cli.UintFlag, *cli.Uint64Flag:
		return withoutPadding(text)
	}
	return text
}

// size prints as a plain number, which is how cli.Context.Int64 reads a flag.
type size int64

func (s *size) String() string { return strconv.FormatInt(int64(*s), 10) }

func (s *size) Set(text string) error {
	// As for any flag that is a number, 0x400 and 1_000 are numbers too.
	n, err := strconv.ParseInt(withoutPadding(text), 0, 64)
	if err != nil {
		n, err = ParseSize(text)
	}
	*s = size(n)
	return err
}

// SizeFlag makes a flag take units. cli.Context.Int64 still gives its value.
func SizeFlag(f *cli.Int64Flag) cli.Flag {
	value := size(f.Value)
	flag := &cli.GenericFlag{Name: f.Name, Usage: f.Usage, Category: f.Category, DefaultText: f.DefaultText, Value: &value}
	if f.DefaultText == "" {
		flag.DefaultText = strings.NewReplacer(".0 ", "", " ", "").Replace(humanize.IBytes(uint64(max(f.Value, 0))))
	}
	if f.Action != nil {
		flag.Action = func(c *cli.Context, _ any) error { return f.Action(c, int64(value)) }
	}
	return flag
}

// duration prints as a time.Duration, which is how cli.Context.Duration reads a flag.
type duration time.Duration

func (d *duration) String() string { return time.Duration(*d).String() }

func (d *duration) Set(text string) error {
	parsed, err := ParseDuration(text)
	*d = duration(parsed)
	return err
}

// DurationFlag makes a flag take days and weeks. cli.Context.Duration still gives
// its value.
func DurationFlag(f *cli.DurationFlag) cli.Flag {
	value := duration(f.Value)
	return &cli.GenericFlag{Name: f.Name, Usage: f.Usage, Category: f.Category, DefaultText: f.DefaultText, Value: &value}
}
