package main

import (
	"time"

	"github.com/spf13/pflag"

	"github.com/mbrb-p2p/go-mbrb/internal/base/duration"
)

// durationFlag is pflag's DurationVar, but also takes days.
func durationFlag(flags *pflag.FlagSet, value *time.Duration, name string, byDefault time.Duration, usage string) *time.Duration {
	*value = byDefault
	flags.Var((*durationValue)(value), name, usage)
	return value
}

type durationValue time.Duration

func (*durationValue) Type() string { return "duration" }

func (v *durationValue) Set(text string) error {
	d, err := duration.Parse(text)
	*v = durationValue(d)
	return err
}

// String uses no days, since a home stores it and an older release may read it there.
func (v *durationValue) String() string {
	if *v == 0 {
		return "0" // the help then shows no default
	}
	return time.Duration(*v).String()
}
