// Package modes names the two choices that an operator makes about how a node
// works. The names are those of flags, files and recordings.
package modes

// Mode says how BUNDLEs travel. Members in different modes work together.
type Mode string

const (
	// Full batches messages, takes the fast path and repairs what was lost.
	Full Mode = "full"
	// Paper sends each BUNDLE whole, to everyone, once.
	Paper Mode = "paper"
)

// Order says when a delivered slot enters the log.
type Order string

const (
	// BySender holds a slot back until its sender's earlier ones are logged. It
	// needs Full, since Paper never repairs a missed slot.
	BySender Order = "sender"
	// ByArrival logs a slot as soon as it is delivered.
	ByArrival Order = "arrival"
)
