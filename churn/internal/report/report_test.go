package report

import (
	"fmt"
	"html"
	"io"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/lab/checker"
)

// between returns the part of a page from one marker to the next.
func between(t *testing.T, page, from, to string) string {
	t.Helper()
	_, rest, found := strings.Cut(page, from)
	if !found {
		t.Fatalf("the page has no %s", from)
	}
	part, _, _ := strings.Cut(rest, to)
	return part
}

func figureOf(t *testing.T, page, id string) string {
	t.Helper()
	return between(t, page, `<figure id="`+id+`">`, "</svg>")
}

// marks counts a symbol in a chart, its legend included.
func marks(chart string, s symbol) int {
	return strings.Count(chart, string(s.shape)+`" fill="`+s.colour+`"`)
}

func expectWords(t *testing.T, page string, phrases ...string) {
	t.Helper()
	words := html.UnescapeString(between(t, page, "<h1>", "</section>"))
	for _, phrase := range phrases {
		if !strings.Contains(words, phrase) {
			t.Errorf("the verdict does not say %q:\n%s", phrase, words)
		}
	}
}

func TestTheHeadlineIsTheWorstVerdict(t *testing.T) {
	for _, test := range []struct {
		paper, full checker.Verdict
		want        string
	}{
		{checker.Held, checker.Held, "The guarantee held in paper and in full mode."},
		{checker.OutsideModel, checker.Held, "in paper mode: neither a pass nor a bug. The guarantee held in full mode."},
		{checker.OutsideModel, checker.Violated, "The guarantee was violated in full mode."},
		{checker.Held, "", "The run in full mode did not pass: not judged."},
		{"crashed", checker.OutsideModel, "The run in paper mode did not pass: crashed."},
	} {
		e := flawless(4, 3, "paper", "full", gossipsub)
		e.Runs[0].Verdict, e.Runs[1].Verdict, e.Runs[2].Verdict = test.paper, test.full, checker.Violated
		expectWords(t, render(t, e), test.want)
	}
	expectWords(t, render(t, flawless(4, 3, gossipsub)), nothingToJudge)
}

func TestWordsTellLateFromLost(t *testing.T) {
	e := flawless(5, 10, gossipsub)
	e.Members[4].Byzantine = "silent"
	b := e.Runs[0].Broadcasts
	b[0].Deliveries[1].Outcome = Late
	b[1].Deliveries[1], b[1].Deliveries[2], b[2].Deliveries[3] = Delivery{}, Delivery{}, Delivery{}
	b[3].Disagreed = true
	b[4].Deliveries[4] = Delivery{}                       // a Byzantine member owes nothing
	b[5].Sender, b[5].Deliveries = 4, make([]Delivery, 5) // and is owed nothing
	b[6].Sender = 4                                       // unless a correct member delivered
	expectWords(t, render(t, e), "Correct members disagreed in gossipsub mode.",
		"Of 9 broadcasts (1 from Byzantine senders), 2 missed some correct member, and the worst reached 2 of 4.",
		"3 deliveries were lost (8.33%)", "1 delivery was late but not lost", "different values for 1 broadcast.")
}

func TestBinningNeverHidesAMiss(t *testing.T) {
	const broadcasts = 100_000
	e := flawless(4, broadcasts, "paper")
	strokes := regexp.MustCompile(`<path d="M(\d+) (\d+)\.5h(\d+)" fill="none" stroke="` + neverSymbol.colour)
	if page := render(t, e); strokes.MatchString(page) || marks(figureOf(t, page, "deliverers"), shortSymbol) != 1 {
		t.Fatal("a flawless run shows a miss")
	}
	for _, i := range []int{0, 54_321, broadcasts - 2} {
		b := e.Runs[0].Broadcasts[i : i+2]
		// The neighbour is worse but excused, and must not cover the real miss.
		b[0].Deliveries[1].Outcome, b[0].Deliveries[2].Outcome, b[0].ObservedD = Never, Never, 2
		b[1].Deliveries[0].Outcome, b[1].Deliveries[1].Outcome, b[1].Deliveries[2].Outcome, b[1].Outside = Never, Never, Never, true
	}
	e.Runs[0].Broadcasts[777].Disagreed = true
	page := render(t, e)

	cells := between(t, figureOf(t, page, "deliveries"), `stroke="`+liveSymbol.colour, `stroke="`+neverSymbol.colour)
	for member, want := range []bool{true, true, true, false} {
		if got := regexp.MustCompile(fmt.Sprintf(`M0 %d\.5h1(m\d+ 0h1){2}`, member)).MatchString(cells); got != want {
			t.Errorf("member %d shows three misses: %v, want %v, in %s", member, got, want, cells)
		}
	}
	for _, test := range []struct {
		id     string
		symbol symbol
		want   int
	}{
		{"deliveries", disagreedSymbol, 1},
		{"deliverers", shortSymbol, 3},
		{"deliverers", excusedSymbol, 3},
		{"observed-d", beyondSymbol, 3},
	} {
		if got := marks(figureOf(t, page, test.id), test.symbol) - 1; got != test.want {
			t.Errorf("%s has %d marks for %q, want %d", test.id, got, test.symbol.label, test.want)
		}
	}
}

func TestABroadcastIsDrawnNoWiderThanTheLoadsInterval(t *testing.T) {
	e := flawless(4, 2, "paper")
	e.Interval, e.Runs[0].Healed = 100*time.Millisecond, 36*time.Second
	e.Runs[0].Broadcasts[0].Deliveries[1] = Delivery{}
	stroke := regexp.MustCompile(`M0 1\.5h(\d+)" fill="none" stroke="` + neverSymbol.colour).FindStringSubmatch(render(t, e))
	if stroke == nil || stroke[1] != "3" {
		t.Errorf("a miss of 0.1 s in 36 is drawn as %q, want 3 of about 900 steps", stroke)
	}
}

func TestPercentNeverRoundsAMissAway(t *testing.T) {
	for share, want := range map[float64]string{0: "0%", 1: "100%", 0.5: "50%", 0.9996: "99.960%", 1 - 4e-8: "99.9999960%", 4e-8: "0.000004%"} {
		if got := percent(share); got != want {
			t.Errorf("percent(%v) = %s, want %s", share, got, want)
		}
	}
}

func TestAQuantileIsOneOfTheLatencies(t *testing.T) {
	l := latencies{80.1, 80.26, 80.3, 912}
	for share, want := range map[float64]float32{0: 80.1, 0.5: 80.26, 0.51: 80.3, 0.99: 912, 1: 912} {
		if got := l.quantile(share); got != float64(want) {
			t.Errorf("quantile %v = %v, want %v", share, got, want)
		}
	}
}

func TestRunsWithLittleToShowAreDrawn(t *testing.T) {
	empty := flawless(1, 0, "full")
	empty.Runs[0].Verdict, empty.Runs[0].Interrupted = checker.OutsideModel, true
	expectWords(t, render(t, empty), "interrupted", "No correct member made or delivered a broadcast.")

	silent := flawless(4, 1, "paper")
	clear(silent.Runs[0].Broadcasts[0].Deliveries)
	expectWords(t, render(t, silent), "4 deliveries were lost (100%)")

	liars := flawless(1, 1, "paper")
	liars.Members[0].Byzantine = "silent"
	expectWords(t, render(t, liars), "No correct member")

	expectWords(t, render(t, Sweep{Trials: []Trial{{Mode: gossipsub}}}), nothingToJudge)
}

func TestInconsistentInputIsRefused(t *testing.T) {
	for want, spoil := range map[string]func(*Run){
		"unknown member 4":         func(r *Run) { r.Absences = []Absence{{Member: 4}} },
		"unknown member -1":        func(r *Run) { r.Broadcasts[0].Sender = -1 },
		"0 outcomes for 4 members": func(r *Run) { r.Broadcasts[0].Deliveries = nil },
		"out of order":             func(r *Run) { r.Broadcasts[2].At = 0 },
	} {
		e := flawless(4, 3, "paper")
		spoil(&e.Runs[0])
		if err := Write(io.Discard, e); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestTheMapShowsTheWorstOfRepeats(t *testing.T) {
	s := sampleSweep()
	expectWords(t, render(t, s), "never violated. In 21 of 60 runs")
	s.Trials[1].Verdict = checker.Violated
	page := render(t, s)
	expectWords(t, page, "violated in 1 of 60 runs", "1 violated, 21 outside the model, 38 held")
	for verdict, want := range map[checker.Verdict]int{checker.Held: 12, checker.OutsideModel: 7, checker.Violated: 1} {
		if got := marks(figureOf(t, page, "map"), styleOf(verdict).symbol) - 1; got != want {
			t.Errorf("the map has %d places marked %s, want %d", got, verdict, want)
		}
	}
}

func TestLargeReportsStaySmall(t *testing.T) {
	for _, size := range [][2]int{{16, 100_000}, {64, 100_000}, {256, 10_000}} {
		if testing.Short() {
			size[1] /= 20
		}
		page := render(t, noisy(size[0], size[1]))
		t.Logf("%d members, %d broadcasts, 3 modes: %d bytes", size[0], size[1], len(page))
		if len(page) > 5e6 {
			t.Error("that is over 5 MB")
		}
	}
}
