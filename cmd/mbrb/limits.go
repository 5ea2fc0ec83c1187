package main

import "time"

const (
	// answerTimeout is how long a question waits for a node, which may be frozen.
	answerTimeout = 10 * time.Second
	// exportTimeout is the same for a question that the home can answer too.
	exportTimeout = time.Second
	// testnetUpTimeout lets a large testnet connect on a small machine.
	testnetUpTimeout = 5 * time.Minute
	// testnetChangeTimeout outlasts the redials after a fault, since a change itself takes a second.
	testnetChangeTimeout = time.Minute
	// logPollInterval is how often testnet logs --follow looks for more.
	logPollInterval = 200 * time.Millisecond

	// A terminal is shown only the first previewBytes of a message that is longer
	// than maxShownBytes, so that one message does not scroll the rest away.
	maxShownBytes = 2 << 10
	previewBytes  = maxShownBytes / 8
	// listen writes once it has gathered printBytes, or has to wait for the node.
	printBytes = 128 << 10

	// maxShownRows is how many pending slots, or transfers, status lists without --json.
	maxShownRows = 10
	// maxShownProposals is the same for proposals, all of which `mbrb members` lists.
	maxShownProposals = 2

	// The status is first asked for after progressDelay, so that a quick broadcast does
	// not flash a bar, and then at progressInterval.
	progressDelay    = time.Second / 3
	progressInterval = time.Second / 4
	// rateWindow evens out the steps in which members report what they have.
	rateWindow = 5 * time.Second
)
