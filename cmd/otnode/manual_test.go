package main

import (
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"unicode"

	"github.com/urfave/cli/v2"
)

// repository is what the manual may cite.
type repository struct {
	files fs.FS
	// paths holds every file and folder, and tests the name of every test.
	paths, tests []string
	// goText holds the source of each Go package, by its name.
	goText map[string]string
	// scriptFlags are those that the project's scripts take, or give to other programs.
	scriptFlags []string
	commands    map[string]*cli.Command
}

var (
	testFunction = regexp.MustCompile(`(?m)^\s*(?:func|def) ((?:Test|Benchmark|Fuzz|test_)\w+)`)
	goComment    = regexp.MustCompile(`(?m)^\s*//.*`)
	longFlag     = regexp.MustCompile(`(?:^|[\s"'\[(])(--[a-z][a-z\d-]*)`)
)

func submatches(pattern *regexp.Regexp, text string) (found []string) {
	for _, match := range pattern.FindAllStringSubmatch(text, -1) {
		found = append(found, match[1])
	}
	return found
}

func openRepository(files fs.FS) *repository {
	r := &repository{files: files, goText: map[string]string{}, commands: map[string]*cli.Command{}}
	eachCommand(newApp().Commands, "", func(name string, command *cli.Command) { r.commands[name] = command })
	_ = fs.WalkDir(files, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || name == ".git" && entry.IsDir() {
			return fs.SkipDir
		}
		r.paths = append(r.paths, name)
		isScript := strings.HasPrefix(name, "scripts/") || strings.HasPrefix(name, ".ci/") || path.Ext(name) == ".py"
		if entry.IsDir() || !isScript && path.Ext(name) != ".go" {
			return nil
		}
		text := r.read(name)
		if strings.Contains(path.Base(name), "test") {
			r.tests = append(r.tests, submatches(testFunction, text)...)
		} else if isScript {
			r.scriptFlags = append(r.scriptFlags, submatches(longFlag, text)...)
		}
		if path.Ext(name) == ".go" {
			r.goText[path.Base(path.Dir(name))] += text
		}
		return nil
	})
	return r
}

func (r *repository) read(name string) string {
	text, _ := fs.ReadFile(r.files, name) // A page that is missing has no headings.
	return string(text)
}

var (
	codeSpan = regexp.MustCompile("`([^`\n]+)`")
	link     = regexp.MustCompile(`\]\(([^)\s]+)\)`)
	heading  = regexp.MustCompile(`(?m)^#+ (.*)`)
)

// split returns a page's prose, and each line of its blocks and each span of code.
func split(page string) (prose string, code []string) {
	for i, part := range strings.Split(page, "```") {
		if i%2 == 0 {
			prose += part
		} else {
			code = append(code, strings.Split(strings.ReplaceAll(part, "\\\n", " "), "\n")[1:]...)
		}
	}
	return prose, append(code, submatches(codeSpan, prose)...)
}

// falseCitations returns what a page cites that does not exist.
func (r *repository) falseCitations(name string) (found []string) {
	prose, code := split(r.read(name))
	for _, target := range submatches(link, codeSpan.ReplaceAllString(prose, "")) {
		if !r.hasTarget(name, target) {
			found = append(found, target)
		}
	}
	for _, text := range code {
		found = slices.Concat(found, r.falsePaths(text), r.falseFlags(text), r.falseTests(text), r.falseGoNames(text))
	}
	return found
}

func (r *repository) hasTarget(page, target string) bool {
	if strings.Contains(target, "://") {
		return true
	}
	file, anchor, _ := strings.Cut(target, "#")
	if file != "" {
		page = path.Join(path.Dir(page), file)
	}
	if anchor == "" {
		return slices.Contains(r.paths, page)
	}
	prose, _ := split(r.read(page))
	return slices.ContainsFunc(submatches(heading, prose), func(title string) bool { return anchorOf(title) == anchor })
}

// anchorOf follows GitHub's rule.
func anchorOf(title string) string {
	return strings.Map(func(r rune) rune {
		switch {
		case r == ' ':
			return '-'
		case r == '-' || r == '_' || unicode.IsLetter(r) || unicode.IsDigit(r):
			return unicode.ToLower(r)
		}
		return -1
	}, title)
}

var pathWord = regexp.MustCompile(`(?:^|[\s\[=])(?:\./)?([\w.][\w.*/-]*)`)

// falsePaths checks Go files, and words that start with one of the top folders. A
// path may leave out the folders above it, and may name what a command is to build.
func (r *repository) falsePaths(text string) (found []string) {
	built := strings.Fields(r.read(".gitignore"))
	for _, word := range submatches(pathWord, text) {
		word = strings.TrimRight(word, "./")
		top, _, inFolder := strings.Cut(word, "/")
		isPath := inFolder && slices.Contains(r.paths, top) || path.Ext(word) == ".go"
		if isPath && !slices.Contains(built, "/"+word) && !r.hasPath(word) {
			found = append(found, word)
		}
	}
	return found
}

func (r *repository) hasPath(pattern string) bool {
	depth := strings.Count(pattern, "/") + 1
	return slices.ContainsFunc(r.paths, func(name string) bool {
		parts := strings.Split(name, "/")
		matches, _ := path.Match(pattern, path.Join(parts[max(len(parts)-depth, 0):]...))
		return matches
	})
}

var (
	quoted       = regexp.MustCompile(`'[^']*'`)
	endOfCommand = regexp.MustCompile(`[|;&#]|\$\(`)
)

// falseFlags checks the flags of each command of otnode in a text. A flag that
// stands alone must belong to some command, or to a script.
func (r *repository) falseFlags(text string) (found []string) {
	for _, line := range endOfCommand.Split(quoted.ReplaceAllString(text, ""), -1) {
		words := strings.Fields(strings.TrimPrefix(line, "$ "))
		if len(words) > 0 && path.Base(words[0]) == "otnode" {
			words = words[1:]
		}
		if len(words) == 0 {
			continue
		}
		name := words[0]
		if len(words) > 1 && r.commands[name+" "+words[1]] != nil {
			name += " " + words[1]
		}
		standsAlone := strings.HasPrefix(name, "--")
		if standsAlone {
			name = ""
		} else if r.commands[name] == nil {
			continue
		}
		for _, flag := range submatches(longFlag, line) {
			if !r.takes(name, flag) && (!standsAlone || !slices.Contains(r.scriptFlags, flag)) {
				found = append(found, strings.TrimSpace(name+" "+flag))
			}
		}
	}
	return found
}

// takes reports whether a command, or any below it, has a flag.
func (r *repository) takes(parent, flag string) bool {
	for name, command := range r.commands {
		isBelow := parent == "" || strings.HasPrefix(name+" ", parent+" ")
		if isBelow && slices.ContainsFunc(command.Flags, func(f cli.Flag) bool { return slices.Contains(f.Names(), flag[2:]) }) {
			return true
		}
	}
	return flag == "--help"
}

var (
	testName = regexp.MustCompile(`(?:^|[\s:])((?:Test|Benchmark|Fuzz)[A-Z]\w*|test_\w+)(?:$|[\s,])`)
	// testPattern passes over a placeholder in capitals.
	testPattern = regexp.MustCompile(`go test .*?-(?:run|bench|fuzz) '?(\w[a-z][\w|.*]*)`)
)

func (r *repository) falseTests(text string) (found []string) {
	for _, name := range submatches(testName, text) {
		if !slices.Contains(r.tests, name) && !strings.Contains(text, "go test") {
			found = append(found, name)
		}
	}
	for _, patterns := range submatches(testPattern, text) {
		for pattern := range strings.SplitSeq(patterns, "|") {
			if !slices.ContainsFunc(r.tests, regexp.MustCompile(pattern).MatchString) {
				found = append(found, pattern)
			}
		}
	}
	return found
}

var goName = regexp.MustCompile(`^([a-z]+)((?:\.[A-Z]\w*)+)(?:\(.*\))?$`)

// falseGoNames checks a span such as fsm.Machine.Apply. A name that starts with
// otnode is Python's.
func (r *repository) falseGoNames(text string) []string {
	match := goName.FindStringSubmatch(text)
	if match == nil || match[1] == "otnode" || r.goText[match[1]] == "" {
		return nil
	}
	source := goComment.ReplaceAllString(r.goText[match[1]], "")
	for name := range strings.SplitSeq(match[2][1:], ".") {
		if !regexp.MustCompile(name + `\b`).MatchString(source) {
			return []string{text}
		}
	}
	return nil
}

func TestAllThatTheManualCitesExists(t *testing.T) {
	r := openRepository(os.DirFS("../.."))
	pages := slices.DeleteFunc(slices.Clone(r.paths), func(name string) bool {
		isPage := name == "README.md" || name == "CONTRIBUTING.md" || strings.HasPrefix(name, "docs/")
		return !isPage || path.Ext(name) != ".md"
	})
	if len(pages) < 3 {
		t.Fatalf("the pages are %v", pages)
	}
	for _, page := range pages {
		for _, citation := range r.falseCitations(page) {
			t.Errorf("%s cites %s, which does not exist", page, citation)
		}
	}
}

func TestEachKindOfFalseCitationIsFound(t *testing.T) {
	page := strings.ReplaceAll(`# A 'title', here
[a](#a-title-here) [b](#gone) [c](../fsm/a.go) [d](gone.md) 'fsm/a.go' 'fsm/gone' 'gone.go'
'--json' '--gone' 'serve --plan' 'TestHere' 'TestGone' 'fsm.Machine' 'fsm.Gone'
'''sh
echo | ./otnode instance update x \
  --changes --grid && docker --other
go test ./fsm -run Here
go test ./fsm/old -run Gone
'''`, "'", "`")
	r := openRepository(fstest.MapFS{
		"docs/a.md":     {Data: []byte(page)},
		"fsm/a.go":      {Data: []byte("// Gone is only a comment.\ntype Machine int")},
		"fsm/a_test.go": {Data: []byte("func TestHere()")},
	})
	want := []string{"#gone", "gone.md", "instance update --grid", "fsm/old", "Gone", "fsm/gone", "gone.go", "--gone", "serve --plan", "TestGone", "fsm.Gone"}
	if got := r.falseCitations("docs/a.md"); !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}
