package process

import (
	"fmt"
	"syscall"

	"golang.org/x/sys/unix"
)

// Values of p_stat in sys/proc.h.
const (
	stateStopped = 4
	stateZombie  = 5
)

func attributes(releasable bool) *syscall.SysProcAttr {
	// The kernel hangs up on a paused process group whose parent has gone.
	return &syscall.SysProcAttr{Setsid: releasable, Setpgid: !releasable}
}

func inspect(pid int) (Info, error) {
	info, err := unix.SysctlKinfoProc("kern.proc.pid", pid)
	if err != nil {
		return Info{}, err
	}
	if info.Proc.P_stat == stateZombie {
		return Info{}, errGone
	}
	start := info.Proc.P_starttime
	return Info{startTime: fmt.Sprintf("%d.%06d", start.Sec, start.Usec), Stopped: info.Proc.P_stat == stateStopped}, nil
}
