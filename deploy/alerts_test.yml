# Run by "promtool test rules". Each case has near misses that must stay quiet.
rule_files: [alerts.yml]
tests:
  - name: a member without a quorum, but not an observer or a short loss
    interval: 1m
    input_series:
      - {series: 'mbrb_quorum_in_reach{instance="cut"}', values: 1 0x4 1}
      - {series: 'mbrb_info{instance="cut",id="A",swarm="S",role="member",mode="full"}', values: 1x6}
      - {series: 'mbrb_quorum_in_reach{instance="restarted"}', values: 1 1 0 0 1x2}
      - {series: 'mbrb_info{instance="restarted",id="B",swarm="S",role="member",mode="full"}', values: 1x6}
      - {series: 'mbrb_quorum_in_reach{instance="reader"}', values: 0x6}
      - {series: 'mbrb_info{instance="reader",id="C",swarm="S",role="observer",mode="full"}', values: 1x6}
    alert_rule_test:
      - alertname: MbrbQuorumLost
        eval_time: 3m
        exp_alerts:
          - exp_labels: {instance: cut, severity: critical}
            exp_annotations: {summary: cut reaches too few members to deliver}
      - {alertname: MbrbQuorumLost, eval_time: 6m, exp_alerts: []}

  - name: a node that has stopped, but not another program
    interval: 1m
    input_series:
      - {series: 'up{instance="stopped"}', values: 1 0x30}
      - {series: 'mbrb_info{instance="stopped",id="A",swarm="S",role="member",mode="full"}', values: 1 stale}
      - {series: 'up{instance="running"}', values: 1x30}
      - {series: 'mbrb_info{instance="running",id="B",swarm="S",role="member",mode="full"}', values: 1x30}
      - {series: 'up{instance="database"}', values: 0x30}
    alert_rule_test:
      - {alertname: MbrbNodeDown, eval_time: 5m, exp_alerts: []}
      - alertname: MbrbNodeDown
        eval_time: 30m
        exp_alerts:
          - exp_labels: {instance: stopped, severity: critical}
            exp_annotations: {summary: stopped does not answer}

  - name: under 1 GiB of a large disk, or a quarter of a small one
    interval: 1m
    input_series:
      - {series: 'mbrb_disk_free_bytes{instance="large-full"}', values: 536870912x3}
      - {series: 'mbrb_disk_size_bytes{instance="large-full"}', values: 107374182400x3}
      - {series: 'mbrb_disk_free_bytes{instance="large"}', values: 1073741824x3}
      - {series: 'mbrb_disk_size_bytes{instance="large"}', values: 107374182400x3}
      - {series: 'mbrb_disk_free_bytes{instance="small-full"}', values: 209715200x3}
      - {series: 'mbrb_disk_size_bytes{instance="small-full"}', values: 1073741824x3}
      - {series: 'mbrb_disk_free_bytes{instance="small"}', values: 268435456x3}
      - {series: 'mbrb_disk_size_bytes{instance="small"}', values: 1073741824x3}
      - {series: 'mbrb_disk_free_bytes{instance="unknown"}', values: 0x3}
      - {series: 'mbrb_disk_size_bytes{instance="unknown"}', values: 0x3}
    alert_rule_test:
      - alertname: MbrbDiskNearlyFull
        eval_time: 3m
        exp_alerts:
          - exp_labels: {instance: large-full, severity: critical}
            exp_annotations: {summary: "large-full has 512MiB free, and stops when its disk is full"}
          - exp_labels: {instance: small-full, severity: critical}
            exp_annotations: {summary: "small-full has 200MiB free, and stops when its disk is full"}

  - name: an equivocation at once, by name or else by ID
    interval: 1m
    input_series:
      - {series: 'mbrb_peer_equivocated{instance="alice",peer="B",name="bob"}', values: 0 1}
      - {series: 'mbrb_peer_equivocated{instance="alice",peer="C"}', values: 0 1}
      - {series: 'mbrb_peer_equivocated{instance="alice",peer="D",name="dave"}', values: 0 0}
    alert_rule_test:
      - alertname: MbrbEquivocation
        eval_time: 1m
        exp_alerts:
          - exp_labels: {instance: alice, peer: B, name: bob, severity: critical}
            exp_annotations: {summary: alice has proof that bob signed two values for one slot}
          - exp_labels: {instance: alice, peer: C, severity: critical}
            exp_annotations: {summary: alice has proof that C signed two values for one slot}

  - name: a peer that is far behind or stuck, but not one that keeps pace or catches up
    interval: 1m
    input_series:
      - {series: 'mbrb_log_position{instance="busy"}', values: 0+1000x20}
      - {series: 'mbrb_peer_lag_slots{instance="busy",peer="B",name="slow"}', values: 200+10x20}
      - {series: 'mbrb_peer_lag_slots{instance="busy",peer="C",name="steady"}', values: 3x20}
      - {series: 'mbrb_peer_lag_slots{instance="busy",peer="D",name="restarted"}', values: 0x14 900x5}
      - {series: 'mbrb_log_position{instance="idle"}', values: 50x20}
      - {series: 'mbrb_peer_lag_slots{instance="idle",peer="B",name="stuck"}', values: 2x20}
      - {series: 'mbrb_peer_lag_slots{instance="idle",peer="C",name="current"}', values: 0x20}
      - {series: 'mbrb_peer_lag_slots{instance="idle",peer="D",name="gaining"}', values: 40-1x20}
    alert_rule_test:
      - alertname: MbrbPeerLagging
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: busy, peer: B, name: slow, severity: warning}
            exp_annotations: {summary: slow is 400 slots behind busy}
          - exp_labels: {instance: idle, peer: B, name: stuck, severity: warning}
            exp_annotations: {summary: stuck is 2 slots behind idle}
