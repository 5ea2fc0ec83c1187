package logging

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"slices"
	"strings"
	"testing"

	golog "github.com/ipfs/go-log/v2"
	"github.com/libp2p/go-libp2p/gologshim"
)

var (
	ours    = golog.Logger("mbrb/test")
	library = golog.Logger("library")
	shim    = gologshim.Logger("swarm")
)

func TestOneLevelGovernsEveryLogger(t *testing.T) {
	for levels, want := range map[string][]string{
		"DEBUG":           {"mbrb/test", "library", "swarm", "stdlog"},
		"error,mbrb=info": {"mbrb/test"},
		"swarm=info":      {"swarm"},
		"warn":            nil,
	} {
		var output bytes.Buffer
		if err := Setup(&output, levels, "json"); err != nil {
			t.Fatal(err)
		}
		ours.Info("event")
		library.Info("event")
		shim.Info("event")
		log.Print("event") // as quic-go warns

		var got []string
		for line := range bytes.Lines(output.Bytes()) {
			var entry struct{ Logger, Msg, Level string }
			if err := json.Unmarshal(line, &entry); err != nil || entry.Msg != "event" || entry.Level != "info" {
				t.Fatalf("%s: line %q: %v", levels, line, err)
			}
			got = append(got, entry.Logger)
		}
		if !slices.Equal(got, want) {
			t.Errorf("%s: heard %v, want %v", levels, got, want)
		}
	}
}

func TestAPeersTextStaysOnOneHarmlessLine(t *testing.T) {
	var output bytes.Buffer
	if err := Setup(&output, "info", "text"); err != nil {
		t.Fatal(err)
	}
	ours.Infow("met \x1b[2J\nERROR", "name", "\u009b31m")
	if want := `met \x1b[2J\nERROR  {"name": "\u009b31m"}` + "\n"; !strings.HasSuffix(output.String(), want) {
		t.Errorf("got %q, want it to end in %q", output.String(), want)
	}
}

func TestAPrefixCoversLoggersThatAppearLater(t *testing.T) {
	var output bytes.Buffer
	if err := Setup(&output, "late/quiet=error,error,late=debug", "text"); err != nil {
		t.Fatal(err)
	}
	for _, name := range []string{"late2", "late/quiet/too", "other"} {
		gologshim.Logger(name).Debug("event")
		golog.Logger(name).With("key", "value").Debug("event")
	}
	if got := output.String(); strings.Count(got, "late2") != 2 || strings.Count(got, "\n") != 2 {
		t.Errorf("got %s", got)
	}
}

func TestALibrarysErrorIsSpelledOutUnlessItIsOurOwnClose(t *testing.T) {
	var output bytes.Buffer
	if err := Setup(&output, "error", "text"); err != nil {
		t.Fatal(err)
	}
	shim.Error("swarm listener accept error", "err", errors.New("listener closed"))
	shim.With("cause", io.EOF).Error("swarm listener accept error", "err", errors.New("no buffer space"))
	if got := output.String(); strings.Count(got, "\n") != 1 || !strings.Contains(got, `{"cause": "EOF", "err": "no buffer space"}`) {
		t.Errorf("got %s", got)
	}
}

func TestAStalledReaderCostsLinesAndIsToldSo(t *testing.T) {
	reader, writer := io.Pipe()
	if err := Setup(NewQueue(writer), "info", "text"); err != nil {
		t.Fatal(err)
	}
	const written = 2 * queueEntries
	for range written {
		ours.Info("event")
	}
	lines, kept := bufio.NewScanner(reader), 0
	for lines.Scan() && strings.HasSuffix(lines.Text(), "event") {
		kept++
	}
	if want := fmt.Sprintf(`too slow  {"lines": %d}`, written-kept); kept < queueEntries || !strings.HasSuffix(lines.Text(), want) {
		t.Errorf("after %d lines: %s", kept, lines.Text())
	}
}
