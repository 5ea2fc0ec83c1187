package process

import (
	"errors"
	"os"
	"strconv"
	"syscall"
)

func attributes(bool) *syscall.SysProcAttr {
	return &syscall.SysProcAttr{CreationFlags: syscall.CREATE_NEW_PROCESS_GROUP}
}

func pause(*os.Process) error {
	return errors.New("a process cannot be paused on Windows; use blackhole or kill")
}

func resume(*os.Process) error { return nil }

func inspect(pid int) (Info, error) {
	handle, err := syscall.OpenProcess(syscall.PROCESS_QUERY_INFORMATION|syscall.SYNCHRONIZE, false, uint32(pid))
	if err != nil {
		return Info{}, err
	}
	defer func() { _ = syscall.CloseHandle(handle) }()
	if event, _ := syscall.WaitForSingleObject(handle, 0); event != syscall.WAIT_TIMEOUT {
		return Info{}, errGone
	}
	var created, exited, kernel, user syscall.Filetime
	if err := syscall.GetProcessTimes(handle, &created, &exited, &kernel, &user); err != nil {
		return Info{}, err
	}
	return Info{startTime: strconv.FormatInt(created.Nanoseconds(), 10)}, nil
}
