//go:build linux

package deploy_test

import (
	"debug/elf"
	"debug/macho"
	"debug/pe"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
)

func TestAReleaseIsCompleteAndTheSameFromAnyCheckout(t *testing.T) {
	testenv.NeedLong(t)
	for _, program := range []string{"make", "git", "zip", "unzip"} {
		testenv.NeedProgram(t, program)
	}
	t.Parallel()
	const version, native = "v1.2.3", "linux/" + runtime.GOARCH
	first, second := copyCheckout(t, "022"), copyCheckout(t, "077")
	first.refuses("VERSION is", "make", "release", "VERSION=../v1")
	first.refuses("is not a platform", "env", "VERSION=v1", "deploy/build", "linux")
	// .ci/run builds for these platforms beforehand, since each takes minutes the first time.
	first.run("make", "release", "VERSION="+version, "PLATFORMS=darwin/arm64 windows/amd64 "+native)
	second.env = []string{"TZ=Asia/Tokyo", "CGO_ENABLED=1", "GOAMD64=v2", "GOFLAGS=-tags=other", "GZIP=-1"}
	second.run("sh", "-c", `umask 077 && exec "$@"`, "sh", "make", "release", "VERSION="+version, "PLATFORMS=windows/amd64 "+native)

	first.dir = filepath.Join(first.dir, "dist", version)
	if checked := first.run("sha256sum", "--check", "SHA256SUMS"); strings.Count(checked, "\n") != 2 {
		t.Errorf("want three archives, got\n%s", checked)
	}
	// This compares the first's archives with the second's checksums.
	first.run("sha256sum", "--check", filepath.Join(second.dir, "dist", version, "SHA256SUMS"))

	const linux, mac, windows = "mbrb-v1.2.3-linux-" + runtime.GOARCH, "mbrb-v1.2.3-darwin-arm64", "mbrb-v1.2.3-windows-amd64"
	first.run("tar", "-xzf", linux+".tar.gz")
	first.run("tar", "-xzf", mac+".tar.gz")
	first.run("unzip", "-q", windows+".zip")
	for _, folder := range []string{linux, mac, windows} {
		for file, words := range map[string]string{
			"LICENSE": "MIT", "README.md": "# mbrb", "alerts.yml": "alert:",
			"completions/mbrb.bash": "bash completion", "completions/_mbrb": "#compdef mbrb",
			"completions/mbrb.fish": "fish completion", "completions/mbrb.ps1": "powershell completion",
		} {
			if !strings.Contains(readFile(t, filepath.Join(first.dir, folder, file)), words) {
				t.Errorf("%s/%s lacks %q", folder, file, words)
			}
		}
	}
	if got := first.run("./"+linux+"/mbrb", "version"); !strings.HasPrefix(got, "mbrb "+version+" ") {
		t.Errorf("the binary says %q", got)
	}
	checkBinaries(t, filepath.Join(first.dir, linux, "mbrb"), filepath.Join(first.dir, mac, "mbrb"), filepath.Join(first.dir, windows, "mbrb.exe"))
}

// checkBinaries checks that each is for its system and stripped, and that the one for Linux is static.
func checkBinaries(t *testing.T, forLinux, forMac, forWindows string) {
	linux, err := elf.Open(forLinux)
	if err != nil {
		t.Fatal(err)
	}
	defer linux.Close()
	mac, err := macho.Open(forMac)
	if err != nil {
		t.Fatal(err)
	}
	defer mac.Close()
	windows, err := pe.Open(forWindows)
	if err != nil {
		t.Fatal(err)
	}
	defer windows.Close()
	for fault, found := range map[string]bool{
		"the Linux binary needs a loader": slices.ContainsFunc(linux.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP }),
		"the Linux binary has symbols":    linux.Section(".symtab") != nil,
		"the macOS binary has DWARF":      mac.Segment("__DWARF") != nil,
		"the macOS binary is not for Arm": mac.Cpu != macho.CpuArm64,
		"the Windows binary has symbols":  len(windows.Symbols) > 0,
	} {
		if found {
			t.Error(fault)
		}
	}
}

// copyCheckout returns a shell in a copy of the source, with new times and the modes that umask gives.
func copyCheckout(t *testing.T, umask string) shell {
	dir := t.TempDir()
	shell{t: t, dir: repositoryRoot}.run("bash", "-c", `set -o pipefail; umask "$1"
git ls-files -z --cached --others --exclude-standard | tar -c --null --ignore-failed-read -T - | tar -x --touch --no-same-permissions -C "$0"`, dir, umask)
	return shell{t: t, dir: dir}
}
