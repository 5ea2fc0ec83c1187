// Package atomicfile writes small files that only their owner can read, so
// that a crash leaves the whole file or none of it.
package atomicfile

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
)

// ReplaceJSON writes value to path as indented JSON, over any file there. If path
// is a symbolic link, the link stays and its target is written.
func ReplaceJSON[T any](path string, value T) error {
	data, err := json.MarshalIndent(value, "", "  ")
	if err != nil {
		return err
	}
	if path, err = followLinks(path); err != nil {
		return err
	}
	return write(path, append(data, '\n'), os.Rename)
}

// followLinks returns the file that path leads to, which need not exist.
func followLinks(path string) (string, error) {
	for {
		target, err := os.Readlink(path)
		if err != nil {
			return path, nil //nolint:nilerr // it is no link, and the write reports any other fault
		}
		// Stat fails for a loop, and for a link that the system forbids this user to follow.
		if info, err := os.Stat(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return "", err
		} else if err == nil && !info.Mode().IsRegular() {
			return "", fmt.Errorf("%s is a link to something other than a file", path)
		}
		// Join would cancel a ".." against the folder before it, which may be a link too.
		if dir, _ := filepath.Split(path); !filepath.IsAbs(target) {
			target = dir + target
		}
		dir, name := filepath.Split(target)
		if dir, err = filepath.EvalSymlinks(dir + "."); err != nil {
			return "", err
		}
		path = filepath.Join(dir, name)
	}
}

// Create writes data to path. If path exists, it fails with [fs.ErrExist].
func Create(path string, data []byte) error {
	return write(path, data, func(draft, path string) error {
		if err := os.Link(draft, path); err == nil {
			return nil
		}
		// The name is taken, or the file system has no hard links.
		claim, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL, 0o600)
		if err != nil {
			return err
		}
		return errors.Join(claim.Close(), os.Rename(draft, path))
	})
}

func write(path string, data []byte, place func(draft, path string) error) error {
	draft, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+"-*")
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		pathErr.Path = path // the draft's name would mean nothing to a user
	}
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(draft.Name()) }()
	_, err = draft.Write(data)
	if err := errors.Join(err, draft.Sync(), draft.Close()); err != nil {
		return err
	}
	if err := place(draft.Name(), path); err != nil {
		return err
	}
	return syncDir(filepath.Dir(path))
}

func syncDir(path string) error {
	if runtime.GOOS == "windows" { // it cannot sync a directory
		return nil
	}
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
