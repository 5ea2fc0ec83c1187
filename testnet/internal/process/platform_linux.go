package process

import (
	"bytes"
	"fmt"
	"os"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"
)

// Fields of /proc/PID/stat, counted from the one after the command's name.
const (
	fieldState    = 0
	fieldUser     = 11
	fieldSystem   = 12
	fieldThreads  = 17
	fieldStart    = 19
	fieldResident = 21
)

// clockTick is USER_HZ, which the kernel's interface fixes.
const clockTick = 10 * time.Millisecond

// bootID tells apart start times, which count from the boot.
var bootID = sync.OnceValue(func() string {
	id, _ := os.ReadFile("/proc/sys/kernel/random/boot_id")
	return string(bytes.TrimSpace(id))
})

func attributes(releasable bool) *syscall.SysProcAttr {
	if releasable {
		return &syscall.SysProcAttr{Setsid: true}
	}
	// A paused child cannot notice that its parent has ended, so the kernel kills
	// it.
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
}

func inspect(pid int) (Info, error) {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	if err != nil {
		return Info{}, err
	}
	fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
	if len(fields) <= fieldResident {
		return Info{}, errGone
	}
	number := func(field int) int64 {
		value, _ := strconv.ParseInt(fields[field], 10, 64)
		return value
	}
	// A zombie holds its files until its last thread has gone.
	state := fields[fieldState]
	if (state == "Z" || state == "X") && number(fieldThreads) <= 1 {
		return Info{}, errGone
	}
	return Info{
		startTime: bootID() + "/" + fields[fieldStart],
		Stopped:   state == "T" || state == "t",
		Memory:    number(fieldResident) * int64(os.Getpagesize()),
		CPU:       time.Duration(number(fieldUser)+number(fieldSystem)) * clockTick,
	}, nil
}
