package trace

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
)

func load(t *testing.T, text string) (*Trace, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "trace")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return Load(path)
}

func TestEverySpellingGivesTheSameTrace(t *testing.T) {
	want := &Trace{Length: 100, Hosts: []Host{{"a", []Period{{0, 40}, {60, 100}}}, {"b", []Period{{10, 30}}}}}
	for name, text := range map[string]string{
		"avt":              "a\t2\t 0 40 60 100\nb\t1\t 10 30\n",
		"avt, all tabs":    "a\t2\t0\t40\t60\t100\nb\t1\t10\t30",
		"avt, commented":   "\ufeff# hosts, two\r\n\r\na 2 0 40 60 100\r\nb 1 10 30\r\n",
		"avt, overlapping": "a 3 60 100 0 30 20 40\nb 1 10 30\n",
		"csv":              "host,start,end\na,0,40\nb,10,30\na,60,100\n",
		"no header":        "a,0,40\nb,10,30\na,60,100\n",
		"tabs, no header":  "a\t0\t40\nb\t10\t30\na\t60\t100\n",
		"tabs":             "host\tstart\tend\na\t0\t40\nb\t10\t30\na\t60\t100\n",
		"spreadsheet":      "sep=;\nEnd;Note;Node;Start\n40;\"x;y\";a;0\n;;;\n30;;b;10\n100;;a;60\n",
		"titled":           "Uptime in 2024\n,seconds,seconds\nhost,start,end\na,0,40\nb,10,30\na,60,100\n",
		"unix time":        "a, 1700000000, 1700000040\nb,1700000010,1700000030\na,1700000060,1700000100\n",
		"dates": "host,start,end\na,2024-01-31T12:00:00Z,2024-01-31 12:00:40\n" +
			"b,2024-01-31T13:00:10+01:00,2024-01-31T12:00:30Z\na,2024/01/31 12:01,2024-01-31T12:01:40Z\n",
	} {
		if got, err := load(t, text); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestBadLinesAreNamed(t *testing.T) {
	for text, want := range map[string]string{
		"":                                   "the trace is empty",
		"a;0;3.600\n":                        "line 1: the point in 3.600 may mark thousands",
		"a,0,9\nTotal,0,9\n":                 "line 2: a row of totals",
		"a,0,9\nhost,start,end\n":            `line 2: "start" is not a time`,
		"a 0\n":                              "no host is ever online",
		"a 1 0 9\n\nb 2 0 9\n":               "line 3: the count is 2 but 2 times follow",
		"a 1 0 9\nb x 0 9\n":                 `line 2: "x" is not a count`,
		"a 1 0 9\nb\n":                       `line 2: host "b" has no count`,
		"a 1 0 9\na 1 0 9\n":                 `line 2: host "a" is already on line 1`,
		"a 1 9 0\n":                          "line 1: a period ends at 0, before its start at 9",
		"a 1 0 NaN\n":                        `line 1: "NaN" is not a time`,
		"a 1 0 Inf\n":                        `line 1: "Inf" is out of range`,
		"a,0,1700000000000\n":                "times are seconds",
		"host,start,end\n# note\na,0,soon\n": `line 3: "soon" is not a time`,
		"host,start,end\na,0,5,9,5\n":        "line 2: 5 cells where 3 belong",
		"host,start,end\na,0\n":              "line 2: 2 cells where 3 belong",
		"host,start,end\n,0,9\n":             "line 2: the host is empty",
		"who,when,until\na,0,9\n":            "a header must name the columns host, start and end",
		"a,0,9\n\"b,0,9\n":                   "line 2",
	} {
		if _, err := load(t, text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestHostsAreChosenByAvailabilityInTheFilesOrder(t *testing.T) {
	trace, err := load(t, "half 1 0 50\nalways 1 0 100\nnever 0\nmostly 2 0 45 50 100\n")
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	for _, host := range trace.Select(0.5, 0.96) {
		got = append(got, host.ID)
	}
	if want := []string{"half", "mostly"}; !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
