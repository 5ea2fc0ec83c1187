package main

import "time"

const (
	// answerTimeout is how long a question waits for a node, which may be frozen.
	answerTimeout = 10 * time.Second
	// testnetUpTimeout lets a large testnet connect on a small machine.
	testnetUpTimeout = 5 * time.Minute
	// logPollInterval is how often testnet logs --follow looks for more.
	logPollInterval = 200 * time.Millisecond

	// A terminal is shown only the first previewBytes of a message that is longer
	// than maxShownBytes, so that one message does not scroll the rest away.
	maxShownBytes = 2 << 10
	previewBytes  = maxShownBytes / 8
	// maxShownPending is how many pending slots status lists without --json.
	maxShownPending = 10
)
