package identity

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/mbrb-p2p/go-mbrb/internal/base/textfile"
)

const (
	// Only a document of a later roster than the first has version 2.
	documentVersion = 2

	kindDelivery     = "delivery"
	kindEquivocation = "equivocation"
)

// header starts a proof and a piece of evidence.
type header struct {
	Version int    `json:"version"`
	Kind    string `json:"kind"`
	Swarm   string `json:"swarm"`
	// Rosters lead from the first to the one in which the signatures were made.
	Rosters []changeEntry `json:"rosters,omitempty"`
}

func (s *Swarm) header(kind string) header {
	h := header{Version: 1, Kind: kind, Swarm: s.id.String()}
	for _, later := range s.chain()[1:] {
		h.Version, h.Rosters = documentVersion, append(h.Rosters, later.changeEntry())
	}
	return h
}

// rosterOf returns the swarm at the roster that a document names.
func (s *Swarm) rosterOf(h header) (*Swarm, error) {
	if h.Swarm != s.id.String() {
		return nil, fmt.Errorf("it is from another swarm: %s, not %s", textfile.Quote(h.Swarm), s.id)
	}
	return s.follow(h.Rosters, textfile.Positions{})
}

// LoadProofs reads a file of at most 64 MiB that holds one or more proofs and
// pieces of evidence, one after another.
func LoadProofs(path string) ([]Proof, []Evidence, error) {
	text, err := textfile.Read(path, maxDocuments)
	if err != nil {
		return nil, nil, err
	}
	proofs, evidence, err := parseProofs(text)
	return proofs, evidence, textfile.In(path, err)
}

func parseProofs(text []byte) (proofs []Proof, evidence []Evidence, err error) {
	for decoder := json.NewDecoder(bytes.NewReader(text)); ; {
		start := int(decoder.InputOffset())
		var document json.RawMessage
		var h struct{ Kind string }
		err = decoder.Decode(&document)
		switch {
		case errors.Is(err, io.EOF) && len(proofs)+len(evidence) == 0:
			return nil, nil, errors.New("it is empty; `mbrb proof` and `mbrb evidence` print what belongs in it")
		case errors.Is(err, io.EOF):
			return proofs, evidence, nil
		case err != nil:
			err = fmt.Errorf("not whole JSON: %w", err)
		case json.Unmarshal(document, &h) == nil && h.Kind == kindEquivocation:
			evidence = append(evidence, Evidence{})
			err = evidence[len(evidence)-1].UnmarshalJSON(document)
		default:
			proofs = append(proofs, Proof{})
			err = proofs[len(proofs)-1].UnmarshalJSON(document)
		}
		if err != nil {
			return nil, nil, textfile.Errorf(1+bytes.Count(text[:start+faultAt(text[start:], err)], []byte("\n")), "%w", err)
		}
	}
}

// keyError is about a key of a document.
type keyError struct{ key, problem string }

func (e keyError) Error() string { return e.problem }

// faultAt returns the offset of the fault in text's first document, or else of that document.
func faultAt(text []byte, err error) int {
	if key, ok := errors.AsType[keyError](err); ok {
		if offset := bytes.Index(text, []byte(strconv.Quote(key.key))); offset >= 0 {
			return offset
		}
	}
	// A decoder's offsets are not from the start of its input, but Unmarshal's are.
	if _, syntax := errors.AsType[*json.SyntaxError](err); syntax {
		if again, ok := errors.AsType[*json.SyntaxError](json.Unmarshal(text, new(json.RawMessage))); ok {
			return max(int(again.Offset)-1, 0)
		}
	}
	return len(text) - len(bytes.TrimLeft(text, " \t\n"))
}

// decodeDocument refuses unknown and repeated keys, since a reader would take
// them for part of what was verified.
func decodeDocument[T proofFile | evidenceFile](data []byte, kind string, file *T) error {
	var h struct {
		Version int
		Kind    string
	}
	if err := json.Unmarshal(data, &h); err != nil || h.Kind != kind && h.Version <= documentVersion {
		return errors.New("not what `mbrb proof` or `mbrb evidence` prints")
	}
	if h.Version < 1 || h.Version > documentVersion {
		return versionError("proof", h.Version, documentVersion)
	}
	var decoded T
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&decoded); err != nil {
		if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
			return keyError{wrong.Field, fmt.Sprintf("the key %q has the wrong kind of value", wrong.Field)}
		}
		problem := strings.TrimPrefix(err.Error(), "json: ")
		if key, notUnknown := strconv.Unquote(strings.TrimPrefix(problem, "unknown field ")); notUnknown == nil {
			return keyError{key, problem}
		}
		return errors.New(problem)
	}
	*file = decoded
	return refuseRepeatedKeys(json.NewDecoder(bytes.NewReader(data)))
}

// refuseRepeatedKeys walks the next JSON value. Like encoding/json, it takes
// keys that differ only in case for the same key.
func refuseRepeatedKeys(decoder *json.Decoder) error {
	opening, err := decoder.Token()
	if _, nested := opening.(json.Delim); !nested {
		return err
	}
	seen := map[string]bool{}
	for decoder.More() {
		if opening == json.Delim('{') {
			token, err := decoder.Token()
			if err != nil {
				return err
			}
			key := strings.ToLower(strings.ToUpper(fmt.Sprint(token)))
			if seen[key] {
				return fmt.Errorf("the key %q appears twice", key)
			}
			seen[key] = true
		}
		if err := refuseRepeatedKeys(decoder); err != nil {
			return err
		}
	}
	_, err = decoder.Token()
	return err
}
