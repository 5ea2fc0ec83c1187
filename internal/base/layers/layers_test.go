package layers_test

import (
	"slices"
	"strings"
	"testing"
)

// layers runs from the top down. A package may import from its own layer and
// from those after it.
var layers = []string{
	"interop",
	"examples",
	"cmd",
	"churn",
	"testnet",
	"internal/lab",
	"internal/daemon",
	"p2p",
	"internal/testhooks",
	"identity",
	"internal/signing",
	"internal/engine",
	"mbrb",
	"internal/base",
}

// layerOf returns -1 for a folder that is in no layer.
func layerOf(folder string) int {
	return slices.IndexFunc(layers, func(layer string) bool { return within(folder, layer) })
}

func TestEveryPackageIsInALayer(t *testing.T) {
	for _, file := range readSource(t) {
		if layerOf(file.folder()) < 0 {
			t.Errorf("%s is in no layer; move it, or add its folder to the list", file.path)
		}
	}
}

func TestImportsPointDown(t *testing.T) {
	files := readSource(t)
	for own, layer := range layers {
		for _, file := range filesUnder(t, files, layer) {
			for _, imported := range file.importPaths() {
				if folder, ours := strings.CutPrefix(imported, modulePrefix); ours && layerOf(folder) < own {
					t.Errorf("%s imports %s, which is not in or below %s", file.path, folder, layer)
				}
			}
		}
	}
}

func TestTheAlgorithmImportsOnlyTheStandardLibrary(t *testing.T) {
	for _, file := range filesUnder(t, readSource(t), "mbrb") {
		for _, imported := range file.importPaths() {
			if !isStandard(imported) {
				t.Errorf("%s imports %s", file.path, imported)
			}
		}
	}
}
