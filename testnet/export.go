package testnet

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/mbrb-p2p/go-mbrb/identity"
	"github.com/mbrb-p2p/go-mbrb/internal/base/atomicfile"
	"github.com/mbrb-p2p/go-mbrb/internal/base/textfile"
	"github.com/mbrb-p2p/go-mbrb/mbrb"
	"github.com/mbrb-p2p/go-mbrb/testnet/internal/manifests"
)

// Format is a system that runs an exported swarm.
type Format string

// The formats of [Export].
const (
	Compose    Format = "compose"
	Kubernetes Format = "kubernetes"
)

// The defaults of [ExportConfig]. The image is the one that "make image" builds.
const (
	DefaultExportName  = "testnet"
	DefaultExportImage = "localhost/mbrb"
)

// ExportConfig describes a swarm that is to run in containers.
type ExportConfig struct {
	// Dir must be empty, or not exist.
	Dir    string
	Format Format
	Params mbrb.Params
	// Name is the swarm's, and begins the names of its containers, volumes and secrets.
	Name  string
	Image string
	// MembersOnly closes the swarm to observers.
	MembersOnly bool
}

// Exported is what [Export] wrote.
type Exported struct {
	Swarm *identity.Swarm
	// MayBeAway is how many members may be stopped at once for maintenance. It is 0 if a quorum needs them all.
	MayBeAway int
}

var (
	formats = map[Format]manifests.Format{Compose: manifests.Compose, Kubernetes: manifests.Kubernetes}
	// A name must be a DNS label. Kubernetes makes a label of at most 63 bytes from it, "-node256" and a hash of 11.
	exportName = regexp.MustCompile(`^[a-z]([a-z0-9-]{0,38}[a-z0-9])?$`)
	imageName  = regexp.MustCompile(`^[a-zA-Z0-9][\w.:/@-]*$`)
)

// Export makes new keys, and writes them with a swarm file and manifests. It starts nothing and
// overwrites nothing. If it fails, it leaves no files.
func Export(c ExportConfig) (Exported, error) {
	c.Name, c.Image = cmp.Or(c.Name, DefaultExportName), cmp.Or(c.Image, DefaultExportImage)
	if err := c.check(); err != nil {
		return Exported{}, inputError{err}
	}
	if err := os.MkdirAll(c.Dir, 0o755); err != nil {
		return Exported{}, err
	}
	// Of two exports to one folder, only one can make this.
	keys := filepath.Join(c.Dir, "keys")
	if err := os.Mkdir(keys, 0o700); err != nil {
		return Exported{}, err
	}
	swarm, files, err := c.makeSwarm(keys)
	if err == nil {
		err = createAll(c.Dir, files)
	}
	if err != nil {
		return Exported{}, errors.Join(err, os.RemoveAll(keys))
	}
	return Exported{Swarm: swarm, MayBeAway: manifests.MayBeAway(c.Params)}, nil
}

func (c ExportConfig) check() error {
	_, known := formats[c.Format]
	switch {
	case !known:
		return fmt.Errorf("unknown format %s; use compose or kubernetes", textfile.Quote(string(c.Format)))
	case !exportName.MatchString(c.Name):
		return fmt.Errorf("the name %s cannot name a host; use up to 40 lower-case letters, digits and inner dashes, starting with a letter", textfile.Quote(c.Name))
	case !imageName.MatchString(c.Image):
		return fmt.Errorf("%s is not the name of an image; one looks like example.org/mbrb:v1.2.3", textfile.Quote(c.Image))
	case c.Dir == "":
		return errors.New("an export needs a folder")
	}
	if err := c.Params.Validate(); err != nil {
		return err
	}
	switch entries, err := os.ReadDir(c.Dir); {
	case len(entries) > 0:
		return fmt.Errorf("%s is not empty, and may hold keys; export to a new folder", c.Dir)
	case err != nil && !errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("%w; export to a new folder", err)
	}
	return nil
}

// makeSwarm saves a key for each member, and returns the other files.
func (c ExportConfig) makeSwarm(keys string) (*identity.Swarm, []manifests.File, error) {
	format := formats[c.Format]
	plan := manifests.Swarm{Name: c.Name, Image: c.Image, Params: c.Params}
	var members []identity.Member
	for i := range c.Params.N {
		name := fmt.Sprint("node", i+1)
		id, keyFile, err := exportKey(filepath.Join(keys, name+".key"), format.KeyMode)
		if err != nil {
			return nil, nil, err
		}
		addr := ma.StringCast(fmt.Sprintf("/dns/%s/tcp/%d", format.Host(c.Name, name), manifests.Port))
		members = append(members, identity.Member{ID: id, Name: name, Addrs: []ma.Multiaddr{addr}})
		plan.Members = append(plan.Members, manifests.Member{Name: name, Key: keyFile})
	}
	swarm, err := identity.NewSwarm(c.Name, c.Params.T, c.Params.D, members)
	if err != nil {
		return nil, nil, err
	}
	swarm = swarm.WithMembersOnly(c.MembersOnly)
	plan.File = swarm.Marshal()
	files, err := format.Render(plan)
	return swarm, append(files, manifests.File{Path: "swarm.toml", Data: plan.File, Mode: 0o644}), err
}

func exportKey(path string, mode fs.FileMode) (id peer.ID, file []byte, err error) {
	key, err := identity.GenerateKey(identity.Ed25519)
	if err != nil {
		return "", nil, err
	}
	if err := identity.SaveKey(path, key); err != nil {
		return "", nil, err
	}
	if id, err = peer.IDFromPrivateKey(key); err != nil {
		return "", nil, err
	}
	file, err = os.ReadFile(path)
	return id, file, errors.Join(err, os.Chmod(path, mode))
}

// createAll writes every file or none. The modes ignore the umask, since a container's user is not the owner.
func createAll(dir string, files []manifests.File) (err error) {
	for _, file := range files {
		path := filepath.Join(dir, file.Path)
		if err := atomicfile.Create(path, file.Data); err != nil {
			return err
		}
		defer func() {
			if err != nil {
				err = errors.Join(err, os.Remove(path))
			}
		}()
		if err := os.Chmod(path, file.Mode); err != nil {
			return err
		}
	}
	return nil
}
