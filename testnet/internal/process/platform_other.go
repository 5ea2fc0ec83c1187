//go:build unix && !linux && !darwin

package process

import (
	"errors"
	"syscall"
)

func attributes(bool) *syscall.SysProcAttr { return nil }

func inspect(int) (Info, error) {
	return Info{}, errors.New("testnets run on Linux, macOS and Windows only")
}
