package scenario

import (
	"cmp"
	"embed"
	"errors"
	"io/fs"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/pelletier/go-toml/v2"

	"github.com/mbrb-p2p/go-mbrb/internal/base/textfile"
	"github.com/mbrb-p2p/go-mbrb/internal/engine/modes"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/byzantine"
	"github.com/mbrb-p2p/go-mbrb/internal/lab/netmodel"
)

// MaxSize is the size of the largest scenario file.
const MaxSize = 1 << 20

//go:embed builtin/*.toml
var builtin embed.FS

// Builtins names the built-in scenarios, in the order in which they are listed.
var Builtins = []string{"silent-churn", "kad", "equivocation", "mass-outage", "partition", "at-the-bound", "past-the-bound", "trace",
	"long-absence", "wide-area", "replacement", "bracha", "impossibility"}

// A File is the text of a scenario, before any setting overrides it.
type File struct {
	Path string // or the name of a built-in one
	Text []byte
}

// Builtin returns a built-in scenario.
func Builtin(name string) (File, error) {
	text, err := builtin.ReadFile("builtin/" + name + ".toml")
	if err != nil {
		return File{}, textfile.Errorf(0, "no scenario is called %s; the built-in ones are %s", textfile.Quote(name), strings.Join(Builtins, ", "))
	}
	return File{name, text}, nil
}

// Open returns the built-in scenario of that name, or else the file.
func Open(nameOrPath string) (File, error) {
	file, unknown := Builtin(nameOrPath)
	if unknown == nil {
		return file, nil
	}
	text, err := textfile.Read(nameOrPath, MaxSize)
	if errors.Is(err, fs.ErrNotExist) && !strings.ContainsAny(nameOrPath, `./\`) {
		err = unknown
	}
	return File{nameOrPath, text}, err
}

// Scenario reads the file, applies the settings in order, and checks the result.
func (f File) Scenario(settings ...Setting) (*Scenario, error) {
	s, err := f.Unchecked(settings...)
	if err != nil {
		return nil, err
	}
	return s, s.validate()
}

// Fitted is like Scenario, for a sweep that crosses n = 3t + 2d. Past that
// line no such swarm exists, so it keeps the faults that t and d imply and
// puts them on the strongest swarm that n affords.
func (f File) Fitted(settings ...Setting) (*Scenario, error) {
	s, err := f.Unchecked(settings...)
	if err != nil {
		return nil, err
	}
	if s.Execution == "" && s.N >= 1 && s.T >= 0 && s.D >= 0 && s.T < s.N && s.D < s.N && s.N <= 3*s.T+2*s.D {
		s.pinAmounts()
		s.T = min(s.T, (s.N-1)/3)
		s.D = min(s.D, (s.N-1-3*s.T)/2)
	}
	return s, s.validate()
}

// Unchecked reads the file, and fills in the defaults.
func (f File) Unchecked(settings ...Setting) (*Scenario, error) {
	s := &Scenario{
		Version: Version, Seed: 1, Duration: Duration{10 * time.Second}, Modes: slices.Clone(defaultModes), Order: string(modes.BySender),
		Patience: Duration{time.Minute}, Delay: Duration{10 * time.Millisecond}, Load: Load{Rate: 10, Size: 256},
	}
	positions, err := textfile.DecodeTOML(f.Text, s)
	s.source = source{path: f.Path, positions: positions}
	// The version is checked first, since a later one's new keys would otherwise
	// be reported as unknown.
	if s.Version != Version {
		return nil, s.Errorf("version", "the scenario has version %d, and this program reads version %d", s.Version, Version)
	}
	if err != nil {
		return nil, textfile.In(f.Path, err)
	}
	if s.Churn.Trace != "" && !filepath.IsAbs(s.Churn.Trace) {
		s.Churn.Trace = filepath.Join(filepath.Dir(f.Path), s.Churn.Trace)
	}
	if s.Network.matrixIsPath() && !filepath.IsAbs(s.Network.Matrix) {
		s.Network.Matrix = filepath.Join(filepath.Dir(f.Path), s.Network.Matrix)
	}
	for _, setting := range settings {
		if err := s.set(setting); err != nil {
			return nil, err
		}
	}
	if s.Churn.Trace != "" {
		// The copy in a run's folder must still find it.
		if s.Churn.Trace, err = filepath.Abs(s.Churn.Trace); err != nil {
			return nil, err
		}
	}
	if len(s.RosterChanges) > 0 && !s.source.gives("modes") {
		s.Modes = []modes.Mode{modes.Full}
	}
	s.Name = cmp.Or(s.Name, strings.TrimSuffix(filepath.Base(f.Path), filepath.Ext(f.Path)))
	if s.Byzantine.Count != "" || len(s.Byzantine.Members) > 0 {
		s.Byzantine.Strategy = cmp.Or(s.Byzantine.Strategy, byzantine.Silent)
	}
	return s, nil
}

// Description returns About, unless the swarm or its faults have been changed since that was
// written: by a setting, or in a copy of a built-in scenario.
func (s *Scenario) Description() string {
	for _, name := range Builtins {
		file, _ := Builtin(name)
		if original, err := file.Unchecked(); err == nil && original.About == s.About && !reflect.DeepEqual(original.shape(), s.shape()) {
			return ""
		}
	}
	if !s.source.sets("about") && slices.ContainsFunc(s.source.settings, func(setting Setting) bool { return !slices.Contains(incidentalKeys, setting.Key) }) {
		return ""
	}
	return s.About
}

// incidentalKeys are those that no description depends on, and shape is all the others.
var incidentalKeys = []string{"name", "about", "seed", "modes", "patience", "churn.trace"}

func (s *Scenario) shape() Scenario {
	shape := *s
	shape.Name, shape.Seed, shape.Modes, shape.Patience, shape.Churn.Trace = "", 0, nil, Duration{}, ""
	shape.source, shape.links = source{}, netmodel.Model{}
	return shape
}

// Marshal returns the scenario as a file, with every default spelled out.
func (s *Scenario) Marshal() ([]byte, error) { return toml.Marshal(s) }
