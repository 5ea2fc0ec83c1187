package scenario

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/mbrb-p2p/go-mbrb/churn/internal/trace"
)

// modelKeys lists the keys of [churn] that only some models use.
var modelKeys = map[Model][]string{
	Fixed:       {"away"},
	Rotating:    {"away", "period"},
	Outage:      {"away", "start", "downtime"},
	Flapping:    {"away", "uptime", "downtime"},
	Exponential: {"uptime", "downtime", "compress"},
	Weibull:     {"uptime", "downtime", "uptime_shape", "downtime_shape", "preset", "compress"},
	Trace: {"trace", "start", "min_availability", "max_availability", "compress",
		"host_column", "start_column", "end_column", "state_column", "up_value", "time_unit"},
}

// TakesAway reports whether the model takes a set number of members at once.
func (m Model) TakesAway() bool { return slices.Contains(modelKeys[m], "away") }

// Sessions is a Weibull distribution of times online or offline.
type Sessions struct {
	Shape float64
	Scale time.Duration
}

// Sessions returns the distributions of the exponential and Weibull models,
// before compression.
func (c Churn) Sessions() (up, down Sessions) {
	switch {
	case c.Preset == "kad":
		// Steiner et al.'s fit, which is in minutes.
		return Sessions{0.61511, 169.5385 * 60e9}, Sessions{0.47648, 413.6765 * 60e9}
	case c.Model == Exponential:
		return Sessions{1, c.Uptime.Duration}, Sessions{1, c.Downtime.Duration}
	}
	return Sessions{c.UptimeShape, c.Uptime.Duration}, Sessions{c.DowntimeShape, c.Downtime.Duration}
}

// StartOr returns the start, or a default if none is given.
func (c Churn) StartOr(byDefault time.Duration) time.Duration {
	if c.Start == nil {
		return byDefault
	}
	return c.Start.Duration
}

// given tells which of the keys in modelKeys have a value.
func (c Churn) given() map[string]bool {
	return map[string]bool{
		"away": c.Away != "", "period": c.Period.Duration != 0, "start": c.StartOr(0) != 0,
		"uptime": c.Uptime.Duration != 0, "downtime": c.Downtime.Duration != 0,
		"uptime_shape": c.UptimeShape != 0, "downtime_shape": c.DowntimeShape != 0,
		"preset": c.Preset != "", "compress": c.Compress != 0, "trace": c.Trace != "",
		"min_availability": c.MinAvailability != 0, "max_availability": c.MaxAvailability != nil,
		"host_column": c.HostColumn != "", "start_column": c.StartColumn != "", "end_column": c.EndColumn != "",
		"state_column": c.StateColumn != "", "up_value": c.UpValue != "", "time_unit": c.TimeUnit != "",
	}
}

// TraceOptions returns how the trace is to be read.
func (c Churn) TraceOptions() trace.Options {
	return trace.Options{
		Host: string(c.HostColumn), Start: string(c.StartColumn), End: string(c.EndColumn), State: string(c.StateColumn),
		Up: string(c.UpValue), Unit: c.TimeUnit,
	}
}

// Grid returns what the model's times are rounded to.
func (c Churn) Grid() time.Duration { return cmp.Or(c.Resolution.Duration, Tick) }

func (v *validator) churn() {
	c, given := v.Churn, v.Churn.given()
	if c.Model == "" && c.Fault == "" && c.MaxAway == "" && len(c.Members) == 0 && !slices.Contains(slices.Collect(maps.Values(given)), true) {
		return
	}
	oneOf(v, "churn.model", c.Model, slices.Sorted(maps.Keys(modelKeys))...)
	oneOf(v, "churn.fault", c.Fault, knownFaults...)
	for _, key := range slices.Sorted(maps.Keys(given)) {
		v.require(!given[key] || slices.Contains(modelKeys[c.Model], key), "churn."+key,
			"the %s model has no use for churn.%s; it takes %s", c.Model, key, strings.Join(modelKeys[c.Model], ", "))
	}
	v.members("churn.members", c.Members)
	v.require(c.Grid() >= FinestTick && c.Grid() <= Tick, "churn.resolution", "churn.resolution must be from %v to %v", FinestTick, Tick)
	v.amount("churn.max_away", c.MaxAway, 0, v.Nodes())
	if c.Model.TakesAway() {
		v.amount("churn.away", c.Away, v.Away(), len(v.Churners()))
	}
	v.require(c.Compress >= 0 && !math.IsInf(c.Compress, 0), "churn.compress", "churn.compress is %v, but must be a factor above 0", c.Compress)

	need := func(keys ...string) {
		for _, key := range keys {
			v.require(given[key], "churn."+key, "the %s model needs churn.%s", c.Model, key)
		}
	}
	slowEnough := func(key string, d Duration) {
		v.require(!given[key] || d.Duration >= Tick, "churn."+key, "churn.%s is %v, but faults change at most every %v", key, d, Tick)
	}
	switch c.Model {
	case Rotating:
		need("period")
		slowEnough("period", c.Period)
	case Outage:
		v.require(c.StartOr(0) < v.Duration.Duration, "churn.start", "an outage at %v is past the duration of %v", c.StartOr(0), v.Duration)
		slowEnough("downtime", c.Downtime)
	case Flapping:
		need("uptime", "downtime")
		slowEnough("uptime", c.Uptime)
		slowEnough("downtime", c.Downtime)
	case Exponential:
		need("uptime", "downtime")
	case Weibull:
		v.weibull(need)
	case Trace:
		oneOf(v, "churn.time_unit", cmp.Or(c.TimeUnit, "s"), slices.Sorted(maps.Keys(trace.Units))...)
		v.require(given["trace"], "churn.model", "the trace model needs a file; pass --trace FILE, or set churn.trace")
		v.require(c.MinAvailability >= 0 && c.MinAvailability <= 1, "churn.min_availability", "churn.min_availability is a share, from 0 to 1")
		most := c.MaxAvailability
		v.require(most == nil || *most >= c.MinAvailability && *most <= 1, "churn.max_availability", "churn.max_availability is a share, from min_availability to 1")
	}
}

func (v *validator) weibull(need func(...string)) {
	c, fit := v.Churn, []string{"uptime", "downtime", "uptime_shape", "downtime_shape"}
	if c.Preset != "" {
		oneOf(v, "churn.preset", c.Preset, "kad")
		for _, key := range fit {
			v.require(!c.given()[key], "churn."+key, "give churn.preset or churn.%s, not both", key)
		}
		return
	}
	need(fit...)
	v.require(c.UptimeShape >= minShape && c.UptimeShape <= maxShape, "churn.uptime_shape", "churn.uptime_shape must be from 0.1 to 100")
	v.require(c.DowntimeShape >= minShape && c.DowntimeShape <= maxShape, "churn.downtime_shape", "churn.downtime_shape must be from 0.1 to 100")
}
