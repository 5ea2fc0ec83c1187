package runner

import "time"

// Every wait is for a condition, and gives up only after a time in which
// nothing happened. That time depends on how sure the condition is to come.
// A promised delivery gets the time that the scenario's patience key sets.
const (
	// stragglerWait is for what is not expected, but a slow node could still send.
	stragglerWait = time.Second
	// deliveryWait is for what is expected. It outlasts the six seconds after
	// which a node closes a silent connection.
	deliveryWait = 10 * time.Second
	// quietDelays is how many of the scenario's link delays must pass without
	// progress, at the least, before a run counts as finished.
	quietDelays = 4

	// pauseTimeout is when a simulated member's peers close their connections to it, as
	// real ones do to a peer that has been silent for so long.
	pauseTimeout = 6 * time.Second

	// proposeInterval is how often a simulated operator tries again, as a testnet's does.
	proposeInterval = 200 * time.Millisecond

	// pollInterval is the time between two reads of the swarm's events.
	pollInterval = 25 * time.Millisecond
	// crashCheckInterval is longer, because that check inspects every process.
	crashCheckInterval = 500 * time.Millisecond
)
