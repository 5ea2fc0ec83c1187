package layers_test

import (
	"go/ast"
	"path"
	"slices"
	"strings"
	"testing"
)

// The simulator runs the engine, and one seed must give one recording. So the
// engine's caller brings the network, the time and the threads.

// socketPackages are the standard packages that reach other machines or
// processes, each with the packages below it.
var socketPackages = []string{"net", "crypto/tls", "log/syslog", "os/exec", "syscall"}

// pureLibraries are the other modules' packages that the engine may import. Add
// one only if it opens no socket, starts no goroutine and reads no clock.
var pureLibraries = []string{
	"github.com/google/btree", "google.golang.org/protobuf/encoding/protowire",
	"github.com/klauspost/reedsolomon", // with WithMaxGoroutines(1)
}

// clockFunctions read the clock or set a timer.
var clockFunctions = map[string][]string{
	"time":    {"Now", "Since", "Until", "Sleep", "After", "AfterFunc", "Tick", "NewTimer", "NewTicker"},
	"context": {"WithTimeout", "WithTimeoutCause", "WithDeadline", "WithDeadlineCause"},
}

func TestTheEngineImportsNoSockets(t *testing.T) {
	for _, file := range engineFiles(t) {
		for _, imported := range file.importPaths() {
			switch {
			case slices.ContainsFunc(socketPackages, func(root string) bool { return within(imported, root) }):
				t.Errorf("%s imports %s", file.path, imported)
			case !isStandard(imported) && !strings.HasPrefix(imported, modulePrefix) && !slices.Contains(pureLibraries, imported):
				t.Errorf("%s imports %s, which is not among the pure libraries", file.path, imported)
			}
		}
	}
}

func TestTheEngineStartsNoGoroutines(t *testing.T) {
	for _, file := range engineFiles(t) {
		for node := range ast.Preorder(file.File) {
			switch node := node.(type) {
			case *ast.GoStmt:
				t.Errorf("%s has a go statement", file.path)
			case *ast.SelectorExpr:
				if node.Sel.Name == "Go" {
					t.Errorf("%s uses a method Go, as of a sync.WaitGroup", file.path)
				}
			}
		}
	}
}

func TestTheEngineReadsNoClock(t *testing.T) {
	for _, file := range engineFiles(t) {
		imported := map[string]string{}
		for _, spec := range file.Imports {
			name := path.Base(importPath(spec))
			if spec.Name != nil {
				name = spec.Name.Name
			}
			imported[name] = importPath(spec)
		}
		for node := range ast.Preorder(file.File) {
			if selector, ok := node.(*ast.SelectorExpr); ok {
				if name, ok := selector.X.(*ast.Ident); ok && slices.Contains(clockFunctions[imported[name.Name]], selector.Sel.Name) {
					t.Errorf("%s uses %s.%s", file.path, imported[name.Name], selector.Sel.Name)
				}
			}
		}
	}
}

// engineFiles returns the files of the engine, and of the module's packages that
// it reaches. It leaves out those that import Pebble: they are the store on
// disk, which the simulator replaces with one in memory.
func engineFiles(t *testing.T) []sourceFile {
	t.Helper()
	all := slices.DeleteFunc(readSource(t), func(file sourceFile) bool {
		return slices.ContainsFunc(file.importPaths(), func(imported string) bool { return within(imported, "github.com/cockroachdb/pebble") })
	})
	reached := filesUnder(t, all, "internal/engine")
	for i := 0; i < len(reached); i++ {
		for _, file := range all {
			if slices.Contains(reached[i].importPaths(), modulePrefix+file.folder()) && !slices.Contains(reached, file) {
				reached = append(reached, file)
			}
		}
	}
	return reached
}
