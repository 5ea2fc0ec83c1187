package control

import (
	"strings"
	"time"

	"github.com/mbrb-p2p/go-mbrb/internal/base/duration"
)

// ParseSince reads an age such as 2h, or a time that is not after now. One without a zone is in
// now's, and one without a date is today's.
func ParseSince(text string, now time.Time) (time.Time, error) {
	at, ok := parseMoment(strings.TrimSpace(text), now)
	switch {
	case !ok:
		return at, errorf(BadInput, "cannot start since %q; give an age such as 90m or 2d, or a time such as 09:30, 2026-03-01 09:30 or 2026-03-01T09:30:00Z", text)
	case at.After(now):
		return at, errorf(BadInput, "cannot start since %s, which is in the future", at.Format(time.RFC3339))
	case at.Unix() < 0:
		return time.Unix(0, 0), nil // the zero time would mean none
	}
	return at, nil
}

func parseMoment(text string, now time.Time) (time.Time, bool) {
	if age, err := duration.Parse(text); err == nil {
		return now.Add(-age), true
	}
	for _, dated := range []string{strings.Replace(text, " ", "T", 1), now.Format(time.DateOnly) + "T" + text} {
		for _, layout := range []string{time.RFC3339, "2006-01-02T15:04Z07:00", "2006-01-02T15:04:05", "2006-01-02T15:04", time.DateOnly} {
			if at, err := time.ParseInLocation(layout, dated, now.Location()); err == nil {
				return at, true
			}
		}
	}
	return time.Time{}, false
}
