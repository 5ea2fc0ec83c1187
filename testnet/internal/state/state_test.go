package state

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
)

func TestVersion1Opens(t *testing.T) {
	s, err := Load("testdata/v1")
	if err != nil {
		t.Fatal(err)
	}
	if s.Mode != "paper" || s.Nodes[0].Process.PID != 4242 || s.Nodes[2].Byzantine != "equivocate" || !s.Faults.Cut(0, 3) {
		t.Errorf("read %+v", s)
	}
	dir := t.TempDir()
	if err := s.Save(dir); err != nil {
		t.Fatal(err)
	}
	if again, err := Load(dir); err != nil || !reflect.DeepEqual(again, s) {
		t.Errorf("saved %+v, read %+v, %v", s, again, err)
	}
}

func TestABadFileIsRefused(t *testing.T) {
	for text, want := range map[string]string{
		``:                          "damaged",
		`{"nodes":[{}]}`:            "no version",
		`{"version":2,"nodes":"?"}`: "has version 2",
		`{"version":1}`:             "0 nodes",
		`{"version":1,"nodes":[{}],"network":"*"}`:         "namespaces",
		`{"version":1,"nodes":[{}],"faults":{"deaf":[3]}}`: "no node 4",
	} {
		dir := t.TempDir()
		if err := os.WriteFile(filepath.Join(dir, File), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := Load(dir); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gave %v, want %q", text, err, want)
		}
	}
}
