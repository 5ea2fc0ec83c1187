package churn

import (
	"io"
	"strings"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/scenario"
	"github.com/mbrb-p2p/go-mbrb/internal/base/textfile"
)

// Options say what to run, on what, and where the results go.
type Options struct {
	// Scenario is the name of a built-in scenario, or the path of a TOML file.
	Scenario string
	// Set overrides the scenario's keys, each as KEY=VALUE.
	Set []string
	// Backend is "process", "netns" or "sim". The default is "process", unless the
	// scenario is a scripted execution.
	Backend string
	// Out is a folder that is new or empty. The default is named after the scenario.
	Out string
	// Binary is the path of mbrb, which real nodes run. The default is this program.
	Binary string
	// Progress, if set, gets a live view when it is a terminal, and otherwise a
	// line for each stage. The summary's notes come first, before anything starts.
	Progress io.Writer
}

func (o Options) open() (scenario.File, []scenario.Setting, error) {
	var settings []scenario.Setting
	for _, text := range o.Set {
		setting, err := parseSetting(text)
		if err != nil {
			return scenario.File{}, nil, err
		}
		settings = append(settings, setting)
	}
	file, err := scenario.Open(o.Scenario)
	return file, settings, err
}

func parseSetting(text string) (scenario.Setting, error) {
	key, value, ok := strings.Cut(text, "=")
	if !ok {
		return scenario.Setting{}, textfile.Errorf(0, "%s has no value; write KEY=VALUE, such as d=2", textfile.Quote(text))
	}
	return scenario.Setting{Key: strings.TrimSpace(key), Value: strings.TrimSpace(value)}, nil
}

// A Builtin is a scenario that comes with the program.
type Builtin struct {
	Name  string `json:"name"`
	About string `json:"about"`
	N     int    `json:"n"`
	T     int    `json:"t"`
	D     int    `json:"d"`
	TOML  string `json:"toml"`
}

// List returns the built-in scenarios.
func List() ([]Builtin, error) {
	var all []Builtin
	for _, name := range scenario.Builtins {
		builtin, err := Show(name)
		if err != nil {
			return nil, err
		}
		all = append(all, builtin)
	}
	return all, nil
}

// Show returns the built-in scenario of that name.
func Show(name string) (Builtin, error) {
	file, err := scenario.Builtin(name)
	if err != nil {
		return Builtin{}, err
	}
	s, err := file.Unchecked()
	if err != nil {
		return Builtin{}, err
	}
	return Builtin{name, s.About, s.N, s.T, s.D, string(file.Text)}, nil
}
