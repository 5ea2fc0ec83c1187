//go:build unix

package atomicfile

import (
	"errors"
	"io/fs"
	"os"
	"strconv"
	"syscall"
	"testing"
)

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func wantLink(t *testing.T, path string) {
	t.Helper()
	if _, err := os.Readlink(path); err != nil {
		t.Errorf("%s is no longer a link: %v", path, err)
	}
}

func TestReplaceWritesThroughLinks(t *testing.T) {
	dir := t.TempDir()
	t.Chdir(dir)
	must(t, os.MkdirAll("far/deep", 0o700), os.Mkdir("far/data", 0o700), os.Symlink("far/deep", "folder"),
		os.Symlink("../data/target", "far/deep/up"), os.Symlink(dir+"/far/data/target", "absolute"), os.Symlink("folder/up", "chain"))
	for _, link := range []string{"folder/up", "absolute", "chain"} {
		for value := range 2 { // the link dangles at first
			must(t, ReplaceJSON(link, value))
			wantLink(t, link)
			if got, err := os.ReadFile("far/data/target"); string(got) != strconv.Itoa(value)+"\n" {
				t.Fatalf("through %s the target has %q, %v", link, got, err)
			}
		}
		must(t, os.Remove("far/data/target"))
	}
}

func TestALinkThatLeadsToNoPlaceForAFileIsLeftAsItIs(t *testing.T) {
	t.Chdir(t.TempDir())
	must(t, syscall.Mkfifo("pipe", 0o600))
	for link, target := range map[string]string{"loop": "loop", "lost": "no/folder", "special": "pipe"} {
		must(t, os.Symlink(target, link))
		if ReplaceJSON(link, 1) == nil {
			t.Errorf("%s was written", link)
		}
		if err := Create(link, nil); !errors.Is(err, fs.ErrExist) {
			t.Errorf("creating %s gave %v", link, err)
		}
		wantLink(t, link)
	}
}
