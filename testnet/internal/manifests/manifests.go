// Package manifests renders the files that run a swarm in containers.
package manifests

import (
	"bytes"
	"embed"
	"encoding/base64"
	"io/fs"
	"strings"
	"text/template"

	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/p2p"
)

// Port is where every member listens, on TCP and on QUIC.
const Port = 4001

// Swarm is what the manifests are made from. Its names and its image go into YAML as they are,
// so the caller has checked them.
type Swarm struct {
	Name    string
	Image   string
	Params  mbrb.Params
	File    []byte // the swarm file
	Members []Member
}

// Member is one container, with its key file.
type Member struct {
	Name string
	Key  []byte
}

// File is a manifest. Its path is within the export's folder.
type File struct {
	Path string
	Data []byte
	Mode fs.FileMode
}

// Format is a system that runs containers.
type Format struct {
	// Host returns the DNS name that a member keeps when its container is replaced.
	Host func(swarm, member string) string
	// KeyMode is the mode of the key files, in a folder that only their owner can enter.
	KeyMode fs.FileMode
	files   []File // each is filled from the template of its name
}

// Compose mounts a secret's file as it is, with the owner that it has on the host. So the
// container's user can read a key only if everyone may, and the folder does the guarding.
var Compose = Format{
	Host:    func(_, member string) string { return member },
	KeyMode: 0o644,
	files:   []File{{Path: "compose.yaml", Mode: 0o644}},
}

// Kubernetes names a pod after its StatefulSet, within a Service. The resolver's search path adds
// the namespace, so the files work in any. Each part has a file, so that the pods can be deleted
// without their volumes, and shared without their keys.
var Kubernetes = Format{
	Host:    func(swarm, member string) string { return swarm + "-" + member + "-0." + swarm },
	KeyMode: 0o600,
	files:   []File{{Path: "secrets.yaml", Mode: 0o600}, {Path: "volumes.yaml", Mode: 0o644}, {Path: "members.yaml", Mode: 0o644}},
}

//go:embed *.tmpl
var templates embed.FS

// Render returns the format's manifests.
func (f Format) Render(s Swarm) ([]File, error) {
	parsed, err := template.New("").Funcs(template.FuncMap{
		"base64":    base64.StdEncoding.EncodeToString,
		"host":      func(m Member) string { return f.Host(s.Name, m.Name) },
		"port":      func() int { return Port },
		"lines":     func(text []byte) []string { return strings.Split(strings.TrimSpace(string(text)), "\n") },
		"volumeGiB": func() int { return volumeGiB(s.Params.N) },
		"mustStay":  func() int { return s.Params.N - MayBeAway(s.Params) },
	}).ParseFS(templates, "*.tmpl")
	if err != nil {
		return nil, err
	}
	var files []File
	for _, file := range f.files {
		var text bytes.Buffer
		if err := parsed.ExecuteTemplate(&text, file.Path+".tmpl", s); err != nil {
			return nil, err
		}
		file.Data = text.Bytes()
		files = append(files, file)
	}
	return files, nil
}

// MayBeAway returns how many members may be stopped on purpose at once. With d away, a quorum is
// left even if t others fall silent. With d=0 that rule would let no machine ever be drained, so
// one may go if the rest are a quorum. That fails only for n of 1 and 2.
func MayBeAway(p mbrb.Params) int { return min(max(p.D, 1), p.N-p.Quorum()) }

// volumeGiB is one and a half times the retention of n senders, as the manual advises, and enough
// more to keep the warning of a full disk quiet.
func volumeGiB(n int) int {
	const gib, headroom = 1 << 30, 2
	return int((uint64(n)*p2p.DefaultRetentionBytes*3/2+gib-1)/gib) + headroom
}
