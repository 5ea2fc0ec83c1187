package scenario

import (
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"github.com/mbrb-p2p/go-mbrb/internal/base/textfile"
)

// A Setting overrides one key. A table's name may be left out of the key where
// no other table has it, and quotes and brackets out of the value.
type Setting struct{ Key, Value string }

func (s Setting) String() string { return s.Key + "=" + s.Value }

// source remembers where each value came from, for errors.
type source struct {
	path      string
	positions textfile.Positions
	settings  []Setting // with whole keys
}

// Errorf returns an error that names the line, or the setting, of a key.
func (s *Scenario) Errorf(key, format string, args ...any) error {
	for _, setting := range slices.Backward(s.source.settings) {
		if setting.Key == key {
			return textfile.In(fmt.Sprintf("%.100s", setting), fmt.Errorf(format, args...))
		}
	}
	return textfile.In(s.source.path, s.source.positions.Errorf(key, format, args...))
}

// lastSet picks the key that an error names when several conflict: the one
// overridden last, or else the first.
func (src source) lastSet(keys ...string) string {
	for _, setting := range slices.Backward(src.settings) {
		if slices.Contains(keys, setting.Key) {
			return setting.Key
		}
	}
	return keys[0]
}

func (src source) sets(key string) bool {
	return slices.ContainsFunc(src.settings, func(setting Setting) bool { return setting.Key == key })
}

// gives reports whether the file or a setting has the key.
func (src source) gives(key string) bool { return src.positions.Has(key) || src.sets(key) }

// WholeKey returns the key of the file that a setting's key stands for.
func WholeKey(key string) (string, error) {
	whole, _, err := lookUp(key)
	return whole, err
}

func lookUp(key string) (string, reflect.Type, error) {
	if key = strings.ToLower(strings.TrimSpace(key)); key == "mode" {
		key = "modes"
	}
	var matches []string
	types := settable(reflect.TypeFor[Scenario](), "")
	if kind, whole := types[key]; whole {
		return key, kind, nil
	}
	for whole := range types {
		if strings.HasSuffix(whole, "."+key) {
			matches = append(matches, whole)
		}
	}
	slices.Sort(matches)
	switch len(matches) {
	case 0:
		return "", nil, textfile.Errorf(0, "a scenario has no key %s to set; keys look like d, load.rate and churn.away", textfile.Quote(key))
	case 1:
		return matches[0], types[matches[0]], nil
	}
	return "", nil, textfile.Errorf(0, "%s could be %s; say which", key, strings.Join(matches, " or "))
}

func settable(table reflect.Type, prefix string) map[string]reflect.Type {
	types := map[string]reflect.Type{}
	for field := range table.Fields() {
		switch name, _, _ := strings.Cut(field.Tag.Get("toml"), ","); {
		case name == "" || name == "event" || name == "change" || name == "version":
		case field.Type.Kind() == reflect.Struct && field.Type != reflect.TypeFor[Duration]():
			maps.Copy(types, settable(field.Type, name+"."))
		default:
			types[prefix+name] = field.Type
		}
	}
	return types
}

// set goes through TOML, so that a setting means what it would in the file.
func (s *Scenario) set(setting Setting) error {
	key, kind, err := lookUp(setting.Key)
	if err != nil {
		return err
	}
	s.source.settings = append(s.source.settings, Setting{key, setting.Value})
	if _, err := textfile.DecodeTOML([]byte(key+" = "+literal(setting.Value, kind)), s); err != nil {
		return s.Errorf(key, "%w", errors.Unwrap(err))
	}
	return nil
}

func literal(value string, kind reflect.Type) string {
	if kind.Kind() == reflect.Slice {
		var items []string
		for _, item := range strings.FieldsFunc(value, func(r rune) bool { return strings.ContainsRune(`[], "'`, r) }) {
			items = append(items, literal(item, kind.Elem()))
		}
		return "[" + strings.Join(items, ", ") + "]"
	}
	_, notNumber := strconv.ParseFloat(value, 64)
	isText := kind.Kind() == reflect.String || kind.Kind() == reflect.Struct
	if !isText && (notNumber == nil || value == "true" || value == "false") {
		return value
	}
	quoted, _ := toml.Marshal(map[string]string{"k": value}) // a map of strings cannot fail
	return strings.TrimPrefix(strings.TrimSpace(string(quoted)), "k = ")
}

// pinAmounts replaces formulas and defaults with their present values.
func (s *Scenario) pinAmounts() {
	pin := func(a *Amount, ifUnset int, used bool) {
		if *a == "" && used || a.parts() != nil {
			*a = Amount(strconv.Itoa(s.Count(*a, ifUnset)))
		}
	}
	pin(&s.Byzantine.Count, s.T, s.Byzantine.Strategy != "" && len(s.Byzantine.Members) == 0)
	pin(&s.Churn.Away, s.Away(), s.Churn.Model.TakesAway())
	pin(&s.Churn.MaxAway, 0, false)
	pin(&s.Adversary.Copies, s.D, s.Adversary.Strategy != "")
}
