package parquetfile

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"math/big"
	"strconv"
	"time"
	"unicode/utf8"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/format"

	"github.com/otnode/otnode/internal/cli/input/arrayfile"
)

// converter gives the meaning of a column's values, none of which is null.
type converter struct {
	// number is nil unless the values are numbers. A time is stored as an integer,
	// and is not one.
	number func(parquet.Value) float64
	text   func(parquet.Value) string
	// check, unless nil, refuses a value that number and text cannot take.
	check func(parquet.Value) error
}

func formatFloat(x float64) string { return strconv.FormatFloat(x, 'f', -1, 64) }

func floats(number func(parquet.Value) float64) converter {
	return converter{number: number, text: func(v parquet.Value) string { return formatFloat(number(v)) }}
}

func times(layout string, at func(parquet.Value) time.Time) converter {
	return converter{text: func(v parquet.Value) string { return at(v).UTC().Format(layout) }}
}

func converterFor(file *parquet.File, leaf *parquet.Column) converter {
	kind := leaf.Type().Kind()
	signed := func(v parquet.Value) int64 {
		if kind == parquet.Int32 {
			return int64(v.Int32())
		}
		return v.Int64()
	}
	switch logical := annotation(file, leaf).(type) {
	case *format.DecimalType:
		return decimals(kind, logical.Scale, signed)
	case *format.Float16Type:
		return floats(func(v parquet.Value) float64 { return arrayfile.Half(binary.LittleEndian.Uint16(v.ByteArray())) })
	case *format.DateType:
		return times(time.DateOnly, func(v parquet.Value) time.Time { return time.Unix(signed(v)*24*60*60, 0) })
	case *format.TimeType:
		return times("15:04:05.999999999", func(v parquet.Value) time.Time { return instant(signed(v), logical.Unit) })
	case *format.TimestampType:
		return times(time.RFC3339Nano, func(v parquet.Value) time.Time { return instant(signed(v), logical.Unit) })
	case *format.UUIDType:
		return converter{text: func(v parquet.Value) string {
			if b := v.ByteArray(); len(b) == 16 {
				return fmt.Sprintf("%x-%x-%x-%x-%x", b[:4], b[4:6], b[6:8], b[8:10], b[10:])
			}
			return bytesAsText(v)
		}}
	case *format.IntType:
		if !logical.IsSigned {
			return unsigned(kind)
		}
	}
	switch kind {
	case parquet.Boolean:
		return floats(func(v parquet.Value) float64 { return float64(v.Byte()) })
	case parquet.Int32, parquet.Int64:
		return converter{
			number: func(v parquet.Value) float64 { return float64(signed(v)) },
			text:   func(v parquet.Value) string { return strconv.FormatInt(signed(v), 10) },
		}
	case parquet.Float:
		return floats(func(v parquet.Value) float64 { return float64(v.Float()) })
	case parquet.Double:
		return floats(parquet.Value.Double)
	case parquet.Int96:
		return times(time.RFC3339Nano, int96Instant)
	}
	return converter{text: bytesAsText}
}

func unsigned(kind parquet.Kind) converter {
	bits := func(v parquet.Value) uint64 {
		if kind == parquet.Int32 {
			return uint64(v.Uint32())
		}
		return v.Uint64()
	}
	return converter{
		number: func(v parquet.Value) float64 { return float64(bits(v)) },
		text:   func(v parquet.Value) string { return strconv.FormatUint(bits(v), 10) },
	}
}

// decimals reads an integer times ten to the power -scale. In bytes, the integer
// is big-endian two's complement. It goes through text to round as CSV would.
func decimals(kind parquet.Kind, scale int32, signed func(parquet.Value) int64) converter {
	digits := func(v parquet.Value) string {
		if kind == parquet.Int32 || kind == parquet.Int64 {
			return strconv.FormatInt(signed(v), 10)
		}
		b := v.ByteArray()
		n := new(big.Int).SetBytes(b)
		if len(b) > 0 && b[0] >= 0x80 {
			n.Sub(n, new(big.Int).Lsh(big.NewInt(1), uint(8*len(b))))
		}
		return n.String()
	}
	exponent := fmt.Sprintf("e%d", -int64(scale))
	c := floats(func(v parquet.Value) float64 {
		x, _ := strconv.ParseFloat(digits(v)+exponent, 64) // Out of range is an infinity.
		return x
	})
	if scale == 0 {
		c.text = digits
	}
	return c
}

func instant(count int64, unit format.TimeUnit) time.Time {
	switch unit.Value.(type) {
	case *format.MilliSeconds:
		return time.UnixMilli(count)
	case *format.MicroSeconds:
		return time.UnixMicro(count)
	}
	return time.Unix(0, count)
}

// int96Instant reads Impala's and Spark's timestamps: the nanoseconds of the
// day, and then the Julian day.
func int96Instant(v parquet.Value) time.Time {
	const julianDayOf1970 = 2440588
	words := v.Int96()
	return time.Unix((int64(words[2])-julianDayOf1970)*24*60*60, int64(words[1])<<32|int64(words[0]))
}

func bytesAsText(v parquet.Value) string {
	if b := v.ByteArray(); !utf8.Valid(b) {
		return "0x" + hex.EncodeToString(b)
	}
	return string(v.ByteArray())
}
