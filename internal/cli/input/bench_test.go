package input

import (
	"encoding/binary"
	"fmt"
	"image"
	"math/rand/v2"
	"os"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/otnode/otnode/engine"
)

// BenchmarkRead reads each format at one size, then with ten times the rows, and
// then with ten times the columns.
func BenchmarkRead(b *testing.B) {
	b.Chdir(b.TempDir())
	for _, format := range []string{"csv", "semicolons", "spaces", "utf16", "gzip", "json", "jsonl", "npy", "idx", "matrix", "parquet", "xlsx", "npz", "geojson", "words", "pairs", "png"} {
		for _, size := range [][2]int{{2000, 20}, {20000, 20}, {2000, 200}} {
			b.Run(fmt.Sprintf("%s/%dx%d", format, size[0], size[1]), func(b *testing.B) {
				content := generate(format, size[0], size[1])
				f, other := write(b, "f", content), write(b, "other", "[]")
				b.SetBytes(int64(len(content)))
				before := processorTime(b)
				for b.Loop() {
					var p engine.Problem
					var err error
					want := size[0]
					switch format {
					case "matrix":
						p, _, err = Matrix(f, nil, Limits{})
					case "pairs":
						p, _, err = Pairs(f, nil, Limits{})
					case "png":
						p, _, err = Images(f, other, "", Limits{})
						want *= size[1]
					default:
						p, _, err = Points(f, other, "", Limits{})
					}
					if err != nil || len(p.Sources) != want {
						b.Fatal(len(p.Sources), err)
					}
				}
				b.ReportMetric((processorTime(b)-before).Seconds()*1e3/float64(b.N), "cpu-ms/op")
			})
		}
	}
}

// processorTime is steadier than the clock on a busy machine.
func processorTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		b.Fatal(err)
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

func generate(format string, rows, columns int) string {
	random := rand.New(rand.NewPCG(1, 1))
	values := make([]float64, rows*columns)
	for i := range values {
		values[i] = random.NormFloat64()
	}
	// table joins rows, each made of its number and its cells.
	table := func(row string, cell func(column int, number string) string, separator string) string {
		var out strings.Builder
		cells := make([]string, columns)
		for r := range rows {
			for c := range cells {
				cells[c] = cell(c, strconv.FormatFloat(values[r*columns+c], 'g', -1, 64))
			}
			fmt.Fprintf(&out, row, r, strings.Join(cells, separator))
		}
		return out.String()
	}
	plain := func(_ int, number string) string { return number }
	named := func(column int, number string) string { return fmt.Sprintf(`"x%03d":%s`, column, number) }
	switch format {
	case "spaces":
		return table("%[2]s\n", plain, " ")
	case "json":
		return "[" + strings.TrimSuffix(table("[%[2]s],", plain, ","), ",") + "]"
	case "jsonl":
		return table(`{"id":"p%d",%s}`+"\n", named, ",")
	case "npy":
		return npy(fmt.Sprintf("%d, %d", rows, columns), values...)
	case "npz":
		return zipped("a.npy", generate("npy", rows, columns))
	case "words":
		return table("w%d %s\n", plain, " ")
	case "pairs":
		var out strings.Builder
		for i, x := range values {
			fmt.Fprintf(&out, "s%d,t%d,%v\n", i/columns, i%columns, x)
		}
		return out.String()
	case "geojson":
		return table(`{"type":"Feature","id":%d,"geometry":{"type":"Point","coordinates":[1,2]},"properties":{%s}}`+"\n", named, ",")
	case "parquet":
		type row struct {
			V []float64 `parquet:"v,list"`
		}
		var list []row
		for v := range slices.Chunk(values, columns) {
			list = append(list, row{v})
		}
		return parquetOf(list...)
	case "xlsx":
		sheet := make([][]any, rows)
		for i, x := range values {
			sheet[i/columns] = append(sheet[i/columns], x)
		}
		return workbook(sheet)
	case "png":
		picture := image.NewGray(image.Rect(0, 0, columns, rows))
		for i, x := range values {
			picture.Pix[i] = byte(128 + 20*x)
		}
		return pngOf(picture)
	case "idx":
		header, _ := binary.Append([]byte{0, 0, 8, 2}, binary.BigEndian, []uint32{uint32(rows), uint32(columns)})
		return string(header) + strings.Repeat("\x07", rows*columns)
	}
	text := "id"
	for column := range columns {
		text += fmt.Sprintf(",x%d", column)
	}
	switch text += "\n" + table("p%d,%s\n", plain, ","); format {
	case "semicolons":
		return strings.NewReplacer(",", ";", ".", ",").Replace(text)
	case "utf16":
		return utf16(unicode.LittleEndian, unicode.UseBOM, text)
	case "gzip":
		return gzipped(text)
	}
	return text
}

// BenchmarkLargeArray reads a 3,000×3,000 cost matrix from .npy, beside os.ReadFile of the same file.
func BenchmarkLargeArray(b *testing.B) {
	b.Chdir(b.TempDir())
	f := write(b, "f", generate("npy", 3000, 3000))
	var matrix, bytes time.Duration
	for b.Loop() {
		debug.FreeOSMemory() // A new process pays for each page that it touches.
		start := processorTime(b)
		_, _, err := Matrix(f, nil, Limits{})
		must(err)
		matrix += processorTime(b) - start

		debug.FreeOSMemory()
		start = processorTime(b)
		_, err = os.ReadFile(f.Path)
		must(err)
		bytes += processorTime(b) - start
	}
	b.ReportMetric(matrix.Seconds()*1e3/float64(b.N), "cpu-ms/op")
	b.ReportMetric(float64(matrix)/float64(bytes), "x-ReadFile")
}
