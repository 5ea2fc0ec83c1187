// Package layers_test reads the module's source, and checks the rules that keep
// its layers apart.
package layers_test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"strings"
	"testing"
)

const modulePrefix = "github.com/mbrb-p2p/go-mbrb/"

// sourceFile is a Go file that is not a test.
type sourceFile struct {
	*ast.File
	path string // from the module's root
}

func (f sourceFile) folder() string { return path.Dir(f.path) }

func (f sourceFile) importPaths() (paths []string) {
	for _, spec := range f.Imports {
		paths = append(paths, importPath(spec))
	}
	return paths
}

func importPath(spec *ast.ImportSpec) string { return strings.Trim(spec.Path.Value, `"`) }

// readSource ignores build constraints, so the rules hold on every system.
func readSource(t *testing.T) (files []sourceFile) {
	t.Helper()
	module := os.DirFS("../../..")
	err := fs.WalkDir(module, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || name == "." {
			return err
		}
		if base := entry.Name(); entry.IsDir() && (base[0] == '.' || base == "testdata" || base == "node_modules") {
			return fs.SkipDir
		}
		if !strings.HasSuffix(name, ".go") || strings.HasSuffix(name, "_test.go") {
			return nil
		}
		text, err := fs.ReadFile(module, name)
		if err != nil {
			return err
		}
		file, err := parser.ParseFile(token.NewFileSet(), name, text, parser.SkipObjectResolution)
		files = append(files, sourceFile{file, name})
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return files
}

// filesUnder fails if there are none, so that a rule cannot outlive its folder.
func filesUnder(t *testing.T, files []sourceFile, folder string) (found []sourceFile) {
	t.Helper()
	for _, file := range files {
		if within(file.folder(), folder) {
			found = append(found, file)
		}
	}
	if len(found) == 0 {
		t.Fatalf("%s has no Go files", folder)
	}
	return found
}

func within(name, folder string) bool { return strings.HasPrefix(name+"/", folder+"/") }

// isStandard uses the go command's rule: other paths start with a host's name.
func isStandard(importPath string) bool {
	first, _, _ := strings.Cut(importPath, "/")
	return !strings.Contains(first, ".")
}
