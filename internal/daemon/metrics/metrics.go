// Package metrics serves a node's status to Prometheus and to health checks.
package metrics

import (
	"fmt"
	"net/http"
	"slices"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/mbrb-p2p/go-mbrb/p2p"
)

// Handler serves /metrics and /health from a fresh status each time. The
// metrics include the process's and the Go runtime's.
func Handler(status func() p2p.Status) http.Handler {
	registry := prometheus.NewRegistry()
	// The default registry also has libp2p's, some of whose names Prometheus's tools refuse.
	registry.MustRegister(collector(status), collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4}))
	mux.HandleFunc("GET /health", func(w http.ResponseWriter, _ *http.Request) {
		if err := Health(status()); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ok")
	})
	return mux
}

// Health says why a node is not ready for broadcasts, or returns nil.
func Health(s p2p.Status) error {
	// An observer can follow through other observers, with no member in sight.
	if s.Role == "member" && !s.QuorumInReach {
		return fmt.Errorf("no quorum: %d of %d members are reachable, and %d are needed", s.Reachable, s.N, s.Quorum)
	}
	return nil
}

type collector func() p2p.Status

// Describe is empty, which lets Collect name its metrics as it goes.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	s := c()
	node := emitter{out: out}
	emitter{out, prometheus.Labels{"id": s.ID.String(), "swarm": s.Swarm, "role": s.Role, "mode": string(s.Mode)}}.
		gauge("info", "The node's identity, in labels.", 1)
	node.gauge("members_only", "1 if only members may read.", oneIf(s.MembersOnly))
	node.gauge("members", "The swarm's n.", float64(s.N))
	node.gauge("epoch", "The changes of members so far.", float64(s.Epoch))
	node.gauge("tolerated_liars", "The swarm's t.", float64(s.T))
	node.gauge("tolerated_losses", "The swarm's d.", float64(s.D))
	node.gauge("proposals", "Open proposals for the next roster.", float64(len(s.Proposals)))
	node.gauge("awaited_seals", "Members of earlier rosters whose handover this member still awaits.", float64(len(s.AwaitedSeals)))
	node.gauge("still_needed", "1 if this node was removed and the members have yet to catch up with it.", oneIf(s.StillNeeded))
	node.gauge("quorum", "Signatures that a message needs.", float64(s.Quorum))
	node.gauge("reachable_members", "Connected members, and this node if it is one.", float64(s.Reachable))
	node.gauge("quorum_in_reach", "1 if enough members are reachable to deliver.", oneIf(s.QuorumInReach))
	node.gauge("log_position", "The last position in the delivery log.", float64(s.Pos))
	node.gauge("pending_slots", "Broadcasts that are short of their quorum or their value.", float64(len(s.Pending)))
	node.gauge("transfers", "Large values on their way in or out.", float64(len(s.Transfers)))
	node.gauge("queued_bytes", "Own messages that wait for a slot.", float64(s.QueuedBytes))
	node.gauge("stored_bytes", "Deliveries that are kept.", float64(s.StoredBytes))
	node.gauge("disk_free_bytes", "Free space on the store's volume.", float64(s.DiskFreeBytes))
	node.gauge("disk_size_bytes", "The size of the store's volume.", float64(s.DiskTotalBytes))
	node.gauge("pending_bytes", "Values that are kept for slots that are not delivered.", float64(s.PendingBytes))
	node.gauge("held_messages", "Own messages that wait in the outbox to be sent again or dropped.", float64(s.Held))
	node.gauge("warnings", "Warnings in the node's status.", float64(len(s.Warnings)))

	node.counter("delivered_messages", "Messages ever delivered to this store.", s.Delivered)
	node.counter("delivered_slots", "Slots delivered.", s.Counters.Slots)
	node.counter("repaired_slots", "Slots delivered by catch-up or a peer's backstop.", s.Counters.Repaired)
	node.counter("gaps", "Runs of slots that the log went on without.", s.Counters.Gaps)
	node.counter("fetches", "Requests to peers for what was missing.", s.Counters.Fetches)
	node.counter("backstop_bundles", "Whole BUNDLEs sent to peers that did not acknowledge.", s.Counters.Backstop)
	node.counter("sent_frames", "Frames sent to members.", s.Counters.FramesSent)
	node.counter("sent_bytes", "Bytes sent to members.", s.Counters.BytesSent)
	node.counter("received_frames", "Frames received from members.", s.Counters.FramesReceived)
	node.counter("received_bytes", "Bytes received from members.", s.Counters.BytesReceived)
	node.counter("coded_bytes", "Bytes of own values that left as shards.", s.Counters.CodedBytes)
	node.counter("lost_copies", "Bundles and pieces dropped for a peer that was away or too far behind.", s.Counters.LostCopies)
	node.counter("malformed_frames", "Frames dropped as malformed or oversized.", s.Counters.Malformed)
	node.counter("forged_bundles", "Bundles with a bad signature or value.", s.Counters.Forged)
	node.counter("invalid_slots", "Slots that were not signed, since they failed the validator.", s.Counters.Invalid)
	node.counter("bad_shards", "Shards that did not match their sender's hashes.", s.Counters.BadShards)
	node.counter("verified_signatures", "Signatures checked.", s.Counters.Verified)

	for _, p := range s.Proposals {
		proposal := emitter{out, prometheus.Labels{"proposal": p.ID.String()}}
		proposal.gauge("proposal_members", "The proposed n.", float64(p.N))
		proposal.gauge("proposal_quorum", "The proposed quorum.", float64(p.Quorum))
		proposal.gauge("proposal_added_members", "Members that the proposal adds or renames.", float64(len(p.Added)))
		proposal.gauge("proposal_removed_members", "Members that the proposal removes.", float64(len(p.Removed)))
		proposal.gauge("proposal_approvals_needed", "Approvals that the proposal lacks for a quorum.", float64(p.ApprovalsNeeded))
		proposal.gauge("proposal_unready_members", "Members of the proposal that have not answered.", float64(len(p.NotReady)))
	}
	for _, p := range s.Peers {
		peer := emitter{out, prometheus.Labels{"peer": p.ID.String(), "name": p.Name}}
		peer.gauge("peer_connected", "1 if the member is connected.", oneIf(p.Connected))
		peer.gauge("peer_round_trip_seconds", "The round trip to the member.", p.RoundTripMS/1000)
		peer.gauge("peer_lag_slots", "Slots delivered here that the member has not acknowledged.", float64(p.Lag))
		peer.gauge("peer_approval_awaited", "1 if the leading proposal awaits the member's approval.",
			oneIf(len(s.Proposals) > 0 && slices.Contains(s.Proposals[0].Awaited, p2p.Member{ID: p.ID, Name: p.Name})))
		peer.gauge("peer_equivocated", "1 if the member signed two values for one slot.", oneIf(p.Equivocated))
	}
}

type emitter struct {
	out    chan<- prometheus.Metric
	labels prometheus.Labels
}

func (e emitter) gauge(name, help string, value float64) {
	e.out <- prometheus.MustNewConstMetric(prometheus.NewDesc("mbrb_"+name, help, nil, e.labels), prometheus.GaugeValue, value)
}

func (e emitter) counter(name, help string, value uint64) {
	e.out <- prometheus.MustNewConstMetric(prometheus.NewDesc("mbrb_"+name+"_total", help, nil, e.labels), prometheus.CounterValue, float64(value))
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}
