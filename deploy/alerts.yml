# Prometheus alert rules for nodes that run with --metrics. docs/deployment.md says what to do about each.
groups:
  - name: mbrb
    rules:
      - alert: MbrbQuorumLost
        # An observer connects to only a few members, and needs no quorum.
        expr: mbrb_quorum_in_reach == 0 and ignoring (id, swarm, role, mode) mbrb_info{role="member"}
        # A node that restarts takes a few seconds to find its peers.
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} reaches too few members to deliver"

      - alert: MbrbNodeDown
        # A node that has stopped, as it does on a full disk, has no metrics for the other rules.
        expr: up == 0 and ignoring (id, swarm, role, mode) last_over_time(mbrb_info[1d])
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} does not answer"

      - alert: MbrbDiskNearlyFull
        # The node's own warning has the same threshold.
        expr: mbrb_disk_free_bytes < clamp_max(mbrb_disk_size_bytes / 4, 2 ^ 30)
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} has {{ $value | humanize1024 }}B free, and stops when its disk is full"

      - alert: MbrbEquivocation
        # The node holds both signatures, so there is nothing to wait for.
        expr: mbrb_peer_equivocated == 1
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} has proof that {{ or $labels.name $labels.peer }} signed two values for one slot"

      - alert: MbrbPeerLagging
        # Under load a peer is always a few slots behind. This one is over a window of 128 behind,
        # or has been behind for ten minutes without gaining while nothing new was delivered.
        expr: >-
          mbrb_peer_lag_slots > 128
          or (mbrb_peer_lag_slots > 0 and changes(mbrb_peer_lag_slots[10m]) == 0
          and ignoring (peer, name) changes(mbrb_log_position[10m]) == 0)
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ or $labels.name $labels.peer }} is {{ $value }} slots behind {{ $labels.instance }}"
