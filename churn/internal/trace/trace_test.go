package trace

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
)

func load(t *testing.T, text string, options ...Options) (*Trace, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "trace")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	trace, err := Load(path, append(options, Options{})[0])
	if err == nil && trace.SHA256 != fmt.Sprintf("%x", sha256.Sum256([]byte(text))) {
		t.Errorf("the hash is %s", trace.SHA256)
	} else if err == nil {
		trace.SHA256 = ""
	}
	return trace, err
}

var want = &Trace{Length: 100, Hosts: []Host{{"a", []Period{{0, 40}, {60, 100}}}, {"b", []Period{{10, 30}}}}}

func TestColumnsCanBeNamed(t *testing.T) {
	for text, options := range map[string]Options{
		"who,rack,since,till\na,r,0,40\nb,r,10,30\na,r,60,100\n":                                                        {Host: "Who", Start: "since", End: "till"},
		"node,peer,start,end\nx,a,0,40\nx,b,10,30\ny,a,60,100\n":                                                        {Host: "peer"},
		"r,40,0,a\nr,30,10,b\nr,100,60,a\n":                                                                             {Host: "4", Start: "3", End: "2"},
		"host,start,end\na,1700000000000,1700000040000\nb,1700000010000,1700000030000\na,1700000060000,1700000100000\n": {Unit: "ms"},
		"host,start,end,type\na,0,40,relay\nb,10,30,leaf\na,60,100,relay\n":                                             {State: "none"},
		"host,start,end,offline\na,0,40,0\na,40,60,1\nb,10,30,0\na,60,100,0\n":                                          {Up: "0"},
	} {
		if got, err := load(t, text, options); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%+v: got %+v, %v", options, got, err)
		}
	}
	if _, err := load(t, "host,start,end\na,0,9\n", Options{End: "stop"}); err == nil || !strings.Contains(err.Error(), `line 1: churn.end_column is "stop"`) {
		t.Errorf("got %v", err)
	}
	if _, err := load(t, "host,start,end,down\na,0,9,1\n", Options{State: "down"}); err == nil || !strings.Contains(err.Error(), "churn.up_value") {
		t.Errorf("naming a column does not say which of its values is up: got %v", err)
	}
}

func TestOptionsThatLeaveNoTimeOnlineAreNamed(t *testing.T) {
	for want, options := range map[string]Options{
		`line 1: churn.up_value is "alive", and no row has that in "state"`: {Up: "alive"},
		`line 1: "start" would be both the start and the end`:               {End: "start"},
		`line 1: "start" would be both the host and the start`:              {Host: "2"},
	} {
		if _, err := load(t, "host,start,end,state\na,0,9,up\n", options); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want %s", options, err, want)
		}
	}
}

func TestEventsOfNumberedHostsAreToldFromTheirTimes(t *testing.T) {
	want := &Trace{Length: 100, Hosts: []Host{{"1", []Period{{0, 40}, {60, 100}}}, {"2", []Period{{10, 100}}}}}
	for _, text := range []string{"0 1 up\n10 2 up\n40 1 down\n60 1 up\n100 1 down\n", "1 0 up\n1 40 down\n1 60 up\n1 100 down\n2 10 up\n"} {
		if got, err := load(t, text); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q: got %+v, %v", text, got, err)
		}
	}
}

func TestEverySpellingGivesTheSameTrace(t *testing.T) {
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
		"decimal commas":   "host;start;end\na;0,5;40,5\nb;10,5;30,500\na;60,5;100,5\n",
		"up and down":      "node,event_type,start,end\na,1,0,40\na,0,40,60\nb,1,10,30\nb,0,30,100\na,1,60,100\n",
		"words, unnamed":   "host,start,end,note\na,0,40,Online\na,40,60,Offline\nb,10,30,Online\na,60,100,Online\n",
		"still online":     "host,start,end,status\na,0,40,up\nb,10,30,up\nb,30,100,down\na,60,NULL,up\n",
		"event log":        "timestamp,peer_id,event\n0,a,join\n10,b,join\n30,b,leave\n40,a,leave\n60,a,join\n100,a,leave\n",
		"events, blanks":   "0 a up\n10 b up\n30 b down\n40 a down\n60 a up\n100 a down\n",
		"commented header": "# event_id node_name node_id event_type event_start_time event_stop_time\n 0\t \"a\"\t 7\t 1\t 0\t 40\n 0\t \"b\"\t 8\t 1\t 10\t 30\n 1\t \"a\"\t 7\t 0\t 40\t 60\n 2\t \"a\"\t 7\t 1\t 60\t 100\n",
		"psql":             " host | start | end\n------+-------+-----\n a    |     0 |  40\n b    |    10 |  30\n a    |    60 | 100\n(3 rows)\n",
		"mysql":            "+------+-------+-----+\n| host | start | end |\n+------+-------+-----+\n| a | 0 | 40 |\n| b | 10 | 30 |\n| a | 60 | 100 |\n+------+-------+-----+\n",
		"crawler": "id,peer_id,first_successful_visit,last_successful_visit,state\n1,a,2024-01-31 12:00:00.5+00,2024-01-31 12:00:40.5+00,closed\n" +
			"2,b,2024-01-31T13:00:10.5+0100,2024-01-31 12:00:30.5 UTC,closed\n3,a,2024-01-31 12:01:00.5+00,2024-01-31 12:01:40.5+00,open\n",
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
		"a;0;3,600\n":                        "line 1: the comma in 3,600 may mark thousands",
		"node,peer,start,end\nx,a,0,9\nx,b,0,9\n":  `line 1: "node" or "peer" could be the host`,
		"id,host,start,end\n1,a,0,9\n1,b,0,9\n":    `line 1: "id" or "host" could be the host`,
		"host,start,first_seen,end\na,1,0,9\n":     `line 1: "start" or "first_seen" could be the start`,
		"host,start,end,type\na,0,9,1\na,9,12,2\n": `line 3: the state "2" in column 4 says neither up nor down`,
		"host,start,end,down\na,0,9,1\n":           `line 1: "down" may say when a host is down`,
		"1 2 up\n3 4 up\n":                         "line 1: column 1 or column 2 could be the host",
		"a,1,0,9\n":                                "line 1: 4 cells where 3 belong",
		"a,0,9\n\"b,0,9\n":                         "line 2",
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
