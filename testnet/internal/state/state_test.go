package state

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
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

func TestVersion2Opens(t *testing.T) {
	const dir = "testdata/v2"
	s, err := Load(dir)
	if err != nil {
		t.Fatal(err)
	}
	first, everyone, err := s.LoadSwarms(dir)
	if err != nil || first.Params().N != 4 || everyone.Member(4).Name != "node5" {
		t.Fatalf("read %+v, %v", s, err)
	}
	for m, want := range map[mbrb.Member]Roster{
		0: {Members: []mbrb.Member{0, 1, 2, 3}},
		4: {Version: 1, Epoch: 1, N: 4, T: 1, Members: []mbrb.Member{1, 2, 3, 4}},
	} {
		if got, err := s.LoadRoster(dir, m); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("member %d has the roster %+v, %v", m, got, err)
		}
	}
}

func TestABadFileIsRefused(t *testing.T) {
	for text, want := range map[string]string{
		``:                          "damaged",
		`{"nodes":[{}]}`:            "no version",
		`{"version":3,"nodes":"?"}`: "has version 3",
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
