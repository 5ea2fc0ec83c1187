package homedir

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/mbrb-p2p/go-mbrb/identity"
)

func TestFindPrefersTheFlagThenTheEnvironment(t *testing.T) {
	t.Setenv("HOME", "user")
	t.Setenv("USERPROFILE", "user")
	for _, c := range [][3]string{{"flag", "env", "flag"}, {"", "env", "env"}, {"", "", filepath.Join("user", ".mbrb")}} {
		t.Setenv("MBRB_HOME", c[1])
		if got, err := Find(c[0]); err != nil || got.String() != c[2] {
			t.Errorf("%q: got %s, %v", c, got, err)
		}
	}
}

func TestAKeyIsNeverOverwritten(t *testing.T) {
	home := At(filepath.Join(t.TempDir(), "new"))
	if _, err := home.Key(); !errors.Is(err, ErrNoKey) {
		t.Fatalf("an empty home: %v", err)
	}
	first, _ := identity.GenerateKey(identity.Ed25519)
	second, _ := identity.GenerateKey(identity.Ed25519)
	if err := home.CreateKey(first); err != nil {
		t.Fatal(err)
	}
	if err := home.CreateKey(second); !errors.Is(err, fs.ErrExist) {
		t.Errorf("a second key: %v", err)
	}
	if key, err := home.Key(); err != nil || !key.Equals(first) || home.KeyIsExposed() {
		t.Errorf("the first key was lost or is exposed: %v", err)
	}
	if files, _ := os.ReadDir(home.String()); len(files) != 1 {
		t.Errorf("drafts were left: %v", files)
	}
}

func TestOneLockAtATime(t *testing.T) {
	home := At(t.TempDir())
	unlock, err := home.Lock()
	if err != nil {
		t.Fatal(err)
	}
	if _, err := home.Lock(); !errors.Is(err, ErrLocked) {
		t.Errorf("a second lock: %v", err)
	}
	unlock()
	if unlock, err = home.Lock(); err != nil {
		t.Fatalf("after unlocking: %v", err)
	}
	unlock()
}

func TestTheSocketIsPrivateAndWorksAtAnyPath(t *testing.T) {
	for _, name := range []string{"short", "with spaces", strings.Repeat("a long name ", 20) + "."} {
		home := At(filepath.Join(t.TempDir(), name))
		// As a killed node leaves it.
		if err := errors.Join(home.create(), os.WriteFile(home.SocketPath(), nil, 0o600)); err != nil {
			t.Fatal(err)
		}
		listener, err := home.Listen()
		if err != nil {
			t.Fatal(err)
		}
		if info, err := os.Stat(home.SocketPath()); err != nil || info.Mode() != fs.ModeSocket|0o600 {
			t.Errorf("%s: the socket is %v, %v", name, info, err)
		}
		conn, err := home.Dial(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		if err := errors.Join(conn.Close(), listener.Close()); err != nil {
			t.Fatal(err)
		}
		if files, _ := os.ReadDir(home.String()); len(files) != 0 {
			t.Errorf("%s: left behind %v", name, files)
		}
	}
}

func TestTheLastRunOfVersion1Opens(t *testing.T) {
	run, err := At("testdata/v1").LastRun()
	if err != nil {
		t.Fatal(err)
	}
	if run.Swarm.Name() != "notes" || run.Flags["members-only"][0] != "true" || run.Bound[0].String() != "/ip4/127.0.0.1/tcp/4001" {
		t.Fatalf("got %+v", run)
	}
	home := At(t.TempDir())
	if _, err := home.LastRun(); !errors.Is(err, ErrNeverJoined) {
		t.Errorf("an empty home: %v", err)
	}
	if err := home.SaveLastRun(run); err != nil {
		t.Fatal(err)
	}
	if again, err := home.LastRun(); err != nil || !reflect.DeepEqual(again, run) {
		t.Errorf("got %+v, %v", again, err)
	}
}
