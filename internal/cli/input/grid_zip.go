package input

import (
	"archive/zip"
	"bytes"
	"slices"
	"strings"

	"github.com/otnode/otnode/engine"
)

// startZip reads a workbook or an .npz, which are both zip archives.
func (g *grid) startZip() error {
	data, err := g.readWhole()
	if err != nil {
		return err
	}
	archive, err := zip.NewReader(bytes.NewReader(data), int64(len(data)))
	if err != nil {
		return g.refuseDamagedZip(err)
	}
	has := func(suffix string) bool {
		return slices.ContainsFunc(archive.File, func(f *zip.File) bool { return strings.HasSuffix(f.Name, suffix) })
	}
	switch {
	case has("workbook.xml"):
		return g.startSheet(archive)
	case has("format.npy") && has("shape.npy") && has("data.npy"):
		return g.refuseFormat("a SciPy sparse matrix; save its toarray() with numpy.save, or the row, col and data of its tocoo() as a CSV of pairs")
	case has(".npy"):
		return g.startArchivedArray(archive)
	case has("workbook.bin"), has("content.xml"), has(".iwa"):
		return g.refuseFormat("an .xlsb, OpenDocument or Numbers workbook; save it as .xlsx or CSV")
	case has("data.pkl"):
		return g.refuseFormat("a PyTorch file; save the tensor with numpy.save(OUT, torch.load(FILE).numpy())")
	}
	return g.refuseFormat("a zip archive; unpack it, and give the table that it holds")
}

func (g *grid) refuseDamagedZip(cause any) error {
	return g.refuse(engine.InvalidRequest, "the workbook, .npz or zip archive is damaged or cut short (%.200v); save or copy the file again", cause)
}

func (g *grid) startArchivedArray(archive *zip.Reader) error {
	var names []string
	arrays := map[string]*zip.File{}
	for _, f := range archive.File {
		if name, isArray := strings.CutSuffix(f.Name, ".npy"); isArray {
			names, arrays[name] = append(names, name), f
		}
	}
	name, err := g.choosePart("array", g.Array, names)
	if err != nil {
		return err
	}
	r, err := arrays[name].Open()
	if err != nil {
		return g.refuseDamagedZip(err)
	}
	defer r.Close()
	g.readFrom(&boundedReader{r: r, limit: g.limits.FileBytes})
	g.packed = true
	return g.startArray()
}

// choosePart returns the sheet or array that a flag of that name gives, or else
// the only one. There is at least one.
func (g *grid) choosePart(kind, given string, names []string) (string, error) {
	if given == "" && len(names) == 1 {
		given = names[0]
	}
	if !slices.Contains(names, given) {
		return "", g.refuse(engine.InvalidRequest, "the %ss are %s; choose one, as in --%s %s", kind, shortList(names), kind, shellWord(names[0]))
	}
	g.note(kind + " " + given)
	return given, nil
}
