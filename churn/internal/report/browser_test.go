package report

import (
	"context"
	"encoding/xml"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/browser"
	"github.com/chromedp/chromedp"

	"github.com/mbrb-p2p/go-mbrb/internal/base/testenv"
)

// A tab is a page of a headless Chromium that resolves no name.
type tab struct {
	testing.TB
	ctx context.Context
}

func newTab(t testing.TB) tab {
	t.Helper()
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(testenv.NeedProgram(t, "chromium", "chromium-browser", "google-chrome")),
		chromedp.DisableGPU, chromedp.WindowSize(1024, 900), chromedp.WSURLReadTimeout(testenv.Patience),
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND"))
	if os.Geteuid() == 0 {
		options = append(options, chromedp.NoSandbox)
	}
	ctx, stop := context.WithTimeout(context.Background(), 2*testenv.Patience)
	t.Cleanup(stop)
	ctx, quit := chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(quit)
	ctx, closeTab := chromedp.NewContext(ctx)
	t.Cleanup(closeTab)
	return tab{t, ctx}
}

func perform[T any](t tab, action chromedp.Action[T]) T {
	t.Helper()
	result, err := chromedp.Run(t.ctx, action)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

func (t tab) visit(path string) {
	t.Helper()
	perform(t, chromedp.Navigate((&url.URL{Scheme: "file", Path: filepath.ToSlash(path)}).String()))
}

func (t tab) store(page string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "report.html")
	if err := os.WriteFile(path, []byte(page), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func (t tab) list(script string) []string {
	t.Helper()
	return perform(t, chromedp.Evaluate[[]string](script))
}

// misplacedLabels lists the labels that leave their chart or touch another.
const misplacedLabels = `[...document.querySelectorAll("svg")].flatMap(svg => {
	const frame = svg.getBoundingClientRect();
	const labels = [...svg.querySelectorAll("text")].map(text => [text.textContent, text.getBoundingClientRect()]);
	const touch = (a, b) => a.left < b.right && b.left < a.right && a.top + 3 < b.bottom && b.top + 3 < a.bottom;
	return labels.filter(([, box], i) =>
		box.left < frame.left || box.right > frame.right || box.top < frame.top || box.bottom > frame.bottom ||
		labels.some(([, other], k) => k != i && touch(box, other))).map(([text]) => svg.firstChild.textContent + ": " + text);
})`

// brokenWords lists the modes and verdicts in the cards' headings that are split over two lines.
const brokenWords = `[...document.querySelectorAll("article h2")].flatMap(h => [h.firstChild, h.lastChild.firstChild]).filter(text => {
	const word = new Range();
	word.setStart(text, 0);
	word.setEnd(text, text.data.search(/ |$/));
	return word.getClientRects().length > 1;
}).map(text => text.data)`

const hostile = `</title></text></svg><script>document.title="run"</script><img src=x onerror=alert(1)>&amp;]]>`

func hostileExperiment() Experiment {
	e := eventful(8, 40)
	e.Name, e.Description, e.Settings = hostile, hostile, []Setting{{hostile, hostile}}
	e.Members[0].Name, e.Members[1].Name, e.Members[7].Byzantine = hostile, "\x00\xff\u202e\uffff", hostile
	e.Runs[1].Mode, e.Runs[0].Verdict, e.Runs[0].Findings, e.Runs[0].Absences[0].Fault = hostile, hostile, []string{hostile}, hostile
	e.Runs[0].Caveats, e.Comparison = []string{hostile}, hostile
	return e
}

func TestInChromium(t *testing.T) {
	ctx := newTab(t).ctx
	experimentCharts := []string{"away", "deliveries", "deliverers", "observed-d", "latency", "cost"}

	t.Run("every chart is there and no label collides", func(t *testing.T) {
		tab := tab{t, ctx}
		for _, test := range []struct {
			page   string
			charts []string
		}{
			{render(t, eventful(8, 200)), experimentCharts},
			{render(t, eventful(256, 200)), experimentCharts},
			{render(t, flawless(1, 1, "paper")), experimentCharts},
			{render(t, sampleSweep()), []string{"map", "against-1", "against-2", "spread"}},
		} {
			tab.visit(tab.store(test.page))
			if got := tab.list(`[...document.querySelectorAll("figure:has(svg path)")].map(f => f.id)`); !slices.Equal(got, test.charts) {
				t.Errorf("the charts are %q, want %q", got, test.charts)
			}
			if misplaced := tab.list(misplacedLabels); len(misplaced) > 0 {
				t.Errorf("misplaced labels: %q", misplaced)
			}
			if outside := tab.list(`[...document.querySelectorAll("[src], link, use, image")].map(e => e.outerHTML)`); len(outside) > 0 {
				t.Errorf("the page needs other files: %q", outside)
			}
		}
	})

	t.Run("a long verdict leaves the mode's name whole", func(t *testing.T) {
		tab, e := tab{t, ctx}, eventful(8, 40)
		e.Runs[2].Verdict, e.Comparison = "no promise: lost deliveries", "A sentence under the cards."
		tab.visit(tab.store(render(t, e)))
		if broken := tab.list(brokenWords); len(broken) > 0 {
			t.Errorf("split over two lines: %q", broken)
		}
	})

	t.Run("text stays text", func(t *testing.T) {
		tab := tab{t, ctx}
		sweep := sampleSweep()
		sweep.Name, sweep.Description = hostile, hostile
		sweep.Trials[0].Caveats = []string{hostile}
		sweep.Trials[0].Point[0].Value, sweep.Trials[0].Mode, sweep.Trials[0].Report = hostile, hostile, "javascript:alert(1)#?"
		for _, page := range []string{render(t, hostileExperiment()), render(t, sweep)} {
			tab.visit(tab.store(page))
			got := tab.list(`[document.title, description.textContent, String(document.querySelectorAll("script, img").length),
				...[...document.links].filter(a => a.protocol != "file:" || a.hash || a.search).map(a => a.href)]`)
			if want := []string{hostile + " · mbrb churn", hostile, "1"}; !slices.Equal(got, want) {
				t.Errorf("got %q, want %q", got, want)
			}
		}
	})

	t.Run("each chart saves as an SVG that stands alone", func(t *testing.T) {
		tab, downloads := tab{t, ctx}, t.TempDir()
		report := tab.store(render(t, hostileExperiment()))
		if _, err := chromedp.CallBrowser(ctx, browser.SetDownloadBehavior, browser.SetDownloadBehaviorParams{
			Behavior: browser.SetDownloadBehaviorBehaviorAllow, DownloadPath: downloads,
		}); err != nil {
			t.Fatal(err)
		}
		const look = `[...document.querySelectorAll("%s :is(text, path)")].map(e => {
			const style = getComputedStyle(e);
			return [e.textContent, e.getAttribute("d"), style.fill, style.stroke, style.fontSize, style.fontFamily].join();
		})`
		tab.visit(report)
		inPage := map[string][]string{}
		for _, id := range experimentCharts {
			inPage[id] = tab.list(fmt.Sprintf(look, "#"+id+" svg"))
			perform(tab, chromedp.Click(chromedp.CSS("#"+id+" button")))
			testenv.Wait(t, "a well-formed "+id+".svg", func() bool {
				saved, _ := os.ReadFile(filepath.Join(downloads, id+".svg"))
				var root struct{ XMLName xml.Name }
				return xml.Unmarshal(saved, &root) == nil && strings.HasSuffix(root.XMLName.Space, "/svg")
			})
		}
		for id, want := range inPage {
			tab.visit(filepath.Join(downloads, id+".svg"))
			if got := tab.list(fmt.Sprintf(look, "svg")); len(got) == 0 || !slices.Equal(got, want) {
				t.Errorf("%s.svg looks different from the chart in the page", id)
			}
		}
	})
}

// BenchmarkOpen loads and paints the whole of the worst report of 100,000 broadcasts.
func BenchmarkOpen(b *testing.B) {
	for _, n := range []int{16, 64, 256} {
		b.Run(fmt.Sprint("n=", n), func(b *testing.B) {
			tab, page := newTab(b), render(b, noisy(n, 100_000))
			path := tab.store(page)
			perform(tab, chromedp.Navigate("about:blank"))
			for b.Loop() {
				tab.visit(path)
				perform(tab, chromedp.FullScreenshot(50))
			}
			b.ReportMetric(float64(len(page))/1e6, "MB")
		})
	}
}
