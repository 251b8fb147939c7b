# Prometheus alert rules for cfca. They expect the scrape job to be named "cfca".
#
# Each runbook_url is a section of the troubleshooting page, as the Debian package installs it.
# Replace the start of it with wherever your people can read that page.

groups:
  - name: cfca
    rules:
      - alert: CfcaDown
        expr: up{job="cfca"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "cfca on {{ $labels.instance }} does not answer"
          runbook_url: "file:///usr/share/doc/cfca/docs/troubleshooting.md#cfca-does-not-start-or-answer"

      - alert: CfcaNotReady
        expr: cfca_ready == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "cfca on {{ $labels.instance }} has not been ready for ten minutes"
          runbook_url: "file:///usr/share/doc/cfca/docs/troubleshooting.md#cfca-is-not-ready"

      - alert: CfcaNoPrimary
        expr: max by (job) (cfca_primary) == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "No controller of job {{ $labels.job }} drives its switch"
          runbook_url: "file:///usr/share/doc/cfca/docs/troubleshooting.md#cfca-is-not-ready"

      # These alarms mean that traffic is being dropped, or that invented routes are leaving the switch.
      - alert: CfcaAlarm
        expr: cfca_alarm{name=~"bgp_route_leak|default_route_withdrawn|next_hop_without_port"} > 0
        labels: { severity: critical }
        annotations: &alarm
          summary: "cfca on {{ $labels.instance }} has the alarm {{ $labels.name }}"
          runbook_url: "file:///usr/share/doc/cfca/docs/troubleshooting.md#{{ $labels.name }}"

      # A session that is down has an alert of its own, which names the peer.
      - alert: CfcaAlarm
        expr: cfca_alarm{name!~"bgp_session_down|bgp_route_leak|default_route_withdrawn|next_hop_without_port"} > 0
        for: 2m
        labels: { severity: warning }
        annotations: *alarm

      # Set these two to a little below the share that you sized the cache for. Beside a BGP switch, the first is a prediction.
      - alert: CfcaLittleTrafficServed
        expr: |
          sum without (level) (rate(cfca_packets_total{level="l1"}[10m]))
            / sum without (level) (rate(cfca_packets_total{level!="unrouted"}[10m])) < 0.8
            and ignoring (level) cfca_capacity{level="l1"} > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "L1 on {{ $labels.instance }} serves only {{ $value | humanizePercentage }} of the traffic"
          runbook_url: "file:///usr/share/doc/cfca/docs/troubleshooting.md#too-little-traffic-is-served"

      # This is what the switch's own flow records say.
      - alert: CfcaLittleTrafficVerified
        expr: cfca_verified_share < 0.8 and cfca_measuring_only == 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Only {{ $value | humanizePercentage }} of the traffic at {{ $labels.instance }} leaves by a best exit"
          runbook_url: "file:///usr/share/doc/cfca/docs/troubleshooting.md#less-traffic-is-verified-than-predicted"

      - alert: CfcaPredictionMissed
        expr: cfca_predicted_share - cfca_verified_share > 0.05 and cfca_measuring_only == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The switch of {{ $labels.instance }} serves {{ $value | humanizePercentage }} of the traffic less than predicted"
          runbook_url: "file:///usr/share/doc/cfca/docs/troubleshooting.md#less-traffic-is-verified-than-predicted"

      # L1 and L2 are meant to be full. DRAM is not.
      - alert: CfcaDramNearlyFull
        expr: cfca_entries{level="dram"} / cfca_capacity{level="dram"} > 0.9 and cfca_capacity > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "DRAM on {{ $labels.instance }} is {{ $value | humanizePercentage }} full"
          runbook_url: "file:///usr/share/doc/cfca/docs/troubleshooting.md#dram_full"

      - alert: CfcaCacheChurn
        expr: rate(cfca_evictions_total{level="l1"}[5m]) * 60 > cfca_capacity{level="l1"}
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "L1 on {{ $labels.instance }} evicts more entries in a minute than it holds"
          runbook_url: "file:///usr/share/doc/cfca/docs/troubleshooting.md#the-cache-changes-too-fast"

      - alert: CfcaBacklog
        expr: min_over_time(cfca_backlog[2m]) > 1000 and cfca_primary == 1
        for: 3m
        labels: { severity: warning }
        annotations:
          summary: "At least {{ $value }} route writes are waiting on {{ $labels.instance }}"
          runbook_url: "file:///usr/share/doc/cfca/docs/troubleshooting.md#the-backlog-does-not-drain"

      - alert: CfcaBgpSessionDown
        expr: cfca_bgp_session_up == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The session of {{ $labels.instance }} with {{ $labels.peer }} is down"
          runbook_url: "file:///usr/share/doc/cfca/docs/troubleshooting.md#bgp_session_down"

      - alert: CfcaBgpSessionFlapping
        expr: increase(cfca_bgp_sessions_established_total[30m]) > 3
        labels: { severity: warning }
        annotations:
          summary: "The session of {{ $labels.instance }} with {{ $labels.peer }} keeps restarting"
          runbook_url: "file:///usr/share/doc/cfca/docs/troubleshooting.md#bgp_session_down"

      # An exporter that restarts may take a new port, so the ports of one address count together.
      # One that has been retired stops alerting after six hours.
      - alert: CfcaExporterSilent
        expr: |
          sum without (port, protocol) (increase(cfca_exporter_datagrams_total[6h])) > 0
            unless sum without (port, protocol) (increase(cfca_exporter_datagrams_total[10m])) > 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "The exporter {{ $labels.exporter }} has stopped sending to {{ $labels.instance }}"
          runbook_url: "file:///usr/share/doc/cfca/docs/troubleshooting.md#no_flow_records"

      # sFlow and NetFlow v9 number their datagrams, and NetFlow v5 and IPFIX their records.
      - alert: CfcaExportsLost
        expr: |
          delta(cfca_exporter_lost_datagrams[10m]) > 0.05 * increase(cfca_exporter_datagrams_total[10m])
            or delta(cfca_exporter_lost_records[10m]) > 0.05 * increase(cfca_exporter_records_total[10m])
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "About 5% or more of the exports from {{ $labels.exporter }} do not reach {{ $labels.instance }}"
          runbook_url: "file:///usr/share/doc/cfca/docs/troubleshooting.md#flow-exports-are-lost-or-skipped"
