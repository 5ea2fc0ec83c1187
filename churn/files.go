package churn

import (
	"bufio"
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/report"
	"github.com/mbrb-p2p/go-mbrb/churn/internal/scenario"
	"github.com/mbrb-p2p/go-mbrb/internal/base/atomicfile"
	"github.com/mbrb-p2p/go-mbrb/internal/base/textfile"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
)

// The files of an experiment.
const (
	scenarioFile   = "scenario.toml"
	eventsFile     = "events.jsonl"
	summaryFile    = "summary.json"
	deliveriesFile = "deliveries.csv"
	reportFile     = "report.html"
)

var unsafeInName = regexp.MustCompile(`[^A-Za-z0-9_-]+`)

func folderName(kind, name, suffix string) string {
	return fmt.Sprintf("%s-%.40s-%s", kind, unsafeInName.ReplaceAllString(name, "_"), suffix)
}

func freeName(name string) string {
	for free, i := name, 2; ; free, i = fmt.Sprint(name, "-", i), i+1 {
		if _, err := os.Lstat(free); err != nil {
			return free
		}
	}
}

// makeEmpty makes the folder, or accepts an existing one that is empty.
func makeEmpty(dir string) error {
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return textfile.Errorf(0, "%w; choose another folder with --out", err)
	}
	entries, err := os.ReadDir(dir)
	if err == nil && len(entries) > 0 {
		return notEmptyError(dir)
	}
	return err
}

func notEmptyError(dir string) error {
	return textfile.Errorf(0, "%s already exists and is not empty; choose another folder with --out", dir)
}

// claimFolder creates the scenario file exclusively, so that two runs cannot
// write to one folder.
func claimFolder(dir string, s *scenario.Scenario) error {
	text, err := s.Marshal()
	if err != nil {
		return err
	}
	if err := makeEmpty(dir); err != nil {
		return err
	}
	file, err := os.OpenFile(filepath.Join(dir, scenarioFile), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if errors.Is(err, fs.ErrExist) {
		return notEmptyError(dir)
	} else if err != nil {
		return err
	}
	_, err = file.Write(text)
	return errors.Join(err, file.Close())
}

// write saves the summary last, since a sweep that resumes skips each trial
// whose summary says that it finished.
func (e *experiment) write(summary *Summary, runs []finishedRun) error {
	err := writeFile(filepath.Join(e.Out, deliveriesFile), func(w io.Writer) error { return writeDeliveries(w, runs) })
	if err == nil && len(runs) > 0 {
		err = writeFile(filepath.Join(e.Out, reportFile), func(w io.Writer) error { return report.Write(w, e.report(summary, runs)) })
	}
	summary.Finished = summary.Finished && err == nil
	return errors.Join(err, writeJSON(filepath.Join(e.Out, summaryFile), summary))
}

func writeFile(path string, fill func(io.Writer) error) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	buffered := bufio.NewWriter(file)
	return errors.Join(fill(buffered), buffered.Flush(), file.Close())
}

func readJSON[T any](path string) (*T, error) {
	return textfile.Load(path, scenario.MaxSize, func(text []byte) (*T, error) {
		var header struct{ Version int }
		if err := json.Unmarshal(text, &header); err != nil {
			return nil, err
		}
		if header.Version != version {
			return nil, fmt.Errorf("it has version %d, and this program reads version %d", header.Version, version)
		}
		value := new(T)
		return value, json.Unmarshal(text, value)
	})
}

func writeJSON[T any](path string, value T) error {
	if err := atomicfile.ReplaceJSON(path, value); err != nil {
		return err
	}
	return os.Chmod(path, 0o644) // so that others can read the results of a netns run, which needs root
}

var outcomeNames = [...]string{report.Never: "never", report.Live: "live", report.Late: "late", report.Repaired: "repaired"}

func writeDeliveries(w io.Writer, runs []finishedRun) error {
	table := csv.NewWriter(w) // it keeps its first error for the end
	_ = table.Write([]string{"mode", "sender", "seq", "index", "broadcast_ms", "observed_d", "member", "outcome", "latency_ms"})
	for _, run := range runs {
		for _, sent := range run.messages {
			message := []string{
				string(run.Run.Mode), run.Run.Names[sent.Slot.Sender], strconv.FormatUint(sent.Seq, 10), strconv.Itoa(sent.Index),
				milliseconds(sent.At.Seconds() * 1e3), strconv.Itoa(sent.ObservedD),
			}
			for member, d := range sent.Deliveries {
				latency := ""
				if d.Outcome != report.Never {
					latency = milliseconds(float64(d.LatencyMS))
				}
				if run.Correct(mbrb.Member(member)) {
					_ = table.Write(append(message, run.Run.Names[member], outcomeNames[d.Outcome], latency))
				}
			}
		}
	}
	table.Flush()
	return table.Error()
}

func milliseconds(ms float64) string { return strconv.FormatFloat(ms, 'f', 3, 64) }

// escapeFormula keeps a spreadsheet from running a user's text as a formula.
func escapeFormula(cell string) string {
	if strings.IndexAny(cell, "=+-@\t\r") == 0 {
		return "'" + cell
	}
	return cell
}
