# For `promtool test rules`. In each case the instance "bad" must alert, and "good" comes close and must not.
rule_files: [../packaging/monitoring/alerts.yml]
evaluation_interval: 1m

tests:
  - name: a controller that does not answer
    interval: 1m
    input_series:
      - { series: 'up{instance="bad", job="cfca"}', values: 1 0 0 0 }
      - { series: 'up{instance="good", job="cfca"}', values: 1 1 1 0 }
      - { series: 'up{instance="good", job="other"}', values: 0x3 }
    alert_rule_test:
      - eval_time: 3m
        alertname: CfcaDown
        exp_alerts:
          - exp_labels: { severity: critical, instance: bad, job: cfca }
            exp_annotations:
              summary: cfca on bad does not answer
              runbook_url: file:///usr/share/doc/cfca/docs/troubleshooting.md#cfca-does-not-start-or-answer

  - name: a controller that is never ready, and one that is ready now and then
    interval: 1m
    input_series:
      - { series: 'cfca_ready{instance="bad"}', values: 0x12 }
      - { series: 'cfca_ready{instance="good"}', values: 0x5 1 0x5 }
    alert_rule_test:
      - eval_time: 12m
        alertname: CfcaNotReady
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad }
            exp_annotations:
              summary: cfca on bad has not been ready for ten minutes
              runbook_url: file:///usr/share/doc/cfca/docs/troubleshooting.md#cfca-is-not-ready

  - name: a standby is fine while there is a primary
    interval: 1m
    input_series:
      - { series: 'cfca_primary{instance="a", job="cfca"}', values: 1x4 0x4 }
      - { series: 'cfca_primary{instance="b", job="cfca"}', values: 0x9 }
    alert_rule_test:
      - eval_time: 4m
        alertname: CfcaNoPrimary
        exp_alerts: []
      - eval_time: 8m
        alertname: CfcaNoPrimary
        exp_alerts:
          - exp_labels: { severity: critical, job: cfca }
            exp_annotations:
              summary: No controller of job cfca drives its switch
              runbook_url: file:///usr/share/doc/cfca/docs/troubleshooting.md#cfca-is-not-ready

  - name: a leak fires at once, and other alarms after two minutes
    interval: 1m
    input_series:
      - { series: 'cfca_alarm{instance="bad", name="bgp_route_leak"}', values: 0 1x3 }
      - { series: 'cfca_alarm{instance="good", name="bgp_route_leak"}', values: 0x4 }
      - { series: 'cfca_alarm{instance="bad", name="pins_do_not_fit"}', values: 0 1x3 }
      - { series: 'cfca_alarm{instance="good", name="pins_do_not_fit"}', values: 0 1 0 1 0 }
    alert_rule_test:
      - eval_time: 1m
        alertname: CfcaAlarm
        exp_alerts:
          - exp_labels: { severity: critical, instance: bad, name: bgp_route_leak }
            exp_annotations:
              summary: cfca on bad has the alarm bgp_route_leak
              runbook_url: file:///usr/share/doc/cfca/docs/troubleshooting.md#bgp_route_leak
      - eval_time: 3m
        alertname: CfcaAlarm
        exp_alerts:
          - exp_labels: { severity: critical, instance: bad, name: bgp_route_leak }
            exp_annotations:
              summary: cfca on bad has the alarm bgp_route_leak
              runbook_url: file:///usr/share/doc/cfca/docs/troubleshooting.md#bgp_route_leak
          - exp_labels: { severity: warning, instance: bad, name: pins_do_not_fit }
            exp_annotations:
              summary: cfca on bad has the alarm pins_do_not_fit
              runbook_url: file:///usr/share/doc/cfca/docs/troubleshooting.md#pins_do_not_fit

  - name: unrouted packets and a switch that is idle or has no cache do not count against the share served
    interval: 1m
    input_series:
      - { series: 'cfca_packets_total{instance="bad", level="l1"}', values: 0+70x30 }
      - { series: 'cfca_packets_total{instance="good", level="l1"}', values: 0+85x30 }
      - { series: 'cfca_packets_total{instance="bad", level="dram"}', values: 0+30x30 }
      - { series: 'cfca_packets_total{instance="good", level="dram"}', values: 0+15x30 }
      - { series: 'cfca_packets_total{instance="good", level="unrouted"}', values: 0+500x30 }
      - { series: 'cfca_packets_total{instance="idle", level="l1"}', values: 5x30 }
      - { series: 'cfca_packets_total{instance="uncached", level="l1"}', values: 0x30 }
      - { series: 'cfca_packets_total{instance="uncached", level="dram"}', values: 0+30x30 }
      - { series: 'cfca_capacity{instance="uncached", level="l1"}', values: 0x30 }
      - { series: 'cfca_capacity{instance="bad", level="l1"}', values: 9x30 }
      - { series: 'cfca_capacity{instance="good", level="l1"}', values: 9x30 }
      - { series: 'cfca_capacity{instance="idle", level="l1"}', values: 9x30 }
    alert_rule_test:
      - eval_time: 30m
        alertname: CfcaLittleTrafficServed
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad }
            exp_annotations:
              summary: L1 on bad serves only 70% of the traffic
              runbook_url: file:///usr/share/doc/cfca/docs/troubleshooting.md#too-little-traffic-is-served

  - name: a full L1 is fine, and a nearly full DRAM is not
    interval: 1m
    input_series:
      - { series: 'cfca_entries{instance="bad", level="dram"}', values: 95x6 }
      - { series: 'cfca_entries{instance="good", level="dram"}', values: 89x6 }
      - { series: 'cfca_capacity{instance="bad", level="dram"}', values: 100x6 }
      - { series: 'cfca_capacity{instance="good", level="dram"}', values: 100x6 }
      - { series: 'cfca_entries{instance="good", level="l1"}', values: 10x6 }
      - { series: 'cfca_capacity{instance="good", level="l1"}', values: 10x6 }
    alert_rule_test:
      - eval_time: 6m
        alertname: CfcaDramNearlyFull
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad, level: dram }
            exp_annotations:
              summary: DRAM on bad is 95% full
              runbook_url: file:///usr/share/doc/cfca/docs/troubleshooting.md#dram_full

  - name: churn
    interval: 1m
    input_series:
      - { series: 'cfca_evictions_total{instance="bad", level="l1"}', values: 0+1100x25 }
      - { series: 'cfca_evictions_total{instance="good", level="l1"}', values: 0+900x25 }
      - { series: 'cfca_capacity{instance="bad", level="l1"}', values: 1000x25 }
      - { series: 'cfca_capacity{instance="good", level="l1"}', values: 1000x25 }
    alert_rule_test:
      - eval_time: 25m
        alertname: CfcaCacheChurn
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad, level: l1 }
            exp_annotations:
              summary: L1 on bad evicts more entries in a minute than it holds
              runbook_url: file:///usr/share/doc/cfca/docs/troubleshooting.md#the-cache-changes-too-fast

  - name: a backlog that stays, and one that drains
    interval: 1m
    input_series:
      - { series: 'cfca_backlog{instance="bad"}', values: 5000x8 }
      - { series: 'cfca_backlog{instance="good"}', values: 0x4 900000 500 90000 90000 }
      - { series: 'cfca_primary{instance="bad"}', values: 1x8 }
      - { series: 'cfca_primary{instance="good"}', values: 1x8 }
      - { series: 'cfca_backlog{instance="standby"}', values: 5000x8 }
      - { series: 'cfca_primary{instance="standby"}', values: 0x8 }
    alert_rule_test:
      - eval_time: 8m
        alertname: CfcaBacklog
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad }
            exp_annotations:
              summary: At least 5000 route writes are waiting on bad
              runbook_url: file:///usr/share/doc/cfca/docs/troubleshooting.md#the-backlog-does-not-drain

  - name: sessions that are down or flap
    interval: 1m
    input_series:
      - { series: 'cfca_bgp_session_up{instance="bad", peer="10.0.0.2"}', values: 1x28 0 0 }
      - { series: 'cfca_bgp_session_up{instance="good", peer="10.0.0.2"}', values: 1x29 0 }
      - { series: 'cfca_bgp_sessions_established_total{instance="bad", peer="10.0.0.2"}', values: 1x5 2x5 3x5 4x5 5x6 }
      - { series: 'cfca_bgp_sessions_established_total{instance="good", peer="10.0.0.2"}', values: 1x10 2x10 3x8 }
    alert_rule_test:
      - eval_time: 30m
        alertname: CfcaBgpSessionDown
        exp_alerts:
          - exp_labels: { severity: critical, instance: bad, peer: 10.0.0.2 }
            exp_annotations:
              summary: The session of bad with 10.0.0.2 is down
              runbook_url: file:///usr/share/doc/cfca/docs/troubleshooting.md#bgp_session_down
      - eval_time: 30m
        alertname: CfcaBgpSessionFlapping
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad, peer: 10.0.0.2 }
            exp_annotations:
              summary: The session of bad with 10.0.0.2 keeps restarting
              runbook_url: file:///usr/share/doc/cfca/docs/troubleshooting.md#bgp_session_down

  - name: an exporter that stops, even if cfca then restarts, and one that moves to another port
    interval: 1m
    input_series:
      - { series: 'cfca_exporter_datagrams_total{instance="bad", exporter="10.0.0.2", port="1"}', values: 0+9x9 81x3 stale }
      - { series: 'cfca_exporter_datagrams_total{instance="good", exporter="10.0.0.2", port="1"}', values: 0+9x9 81x400 }
      - { series: 'cfca_exporter_datagrams_total{instance="good", exporter="10.0.0.2", port="2"}', values: _x10 0+9x400 }
    alert_rule_test:
      - eval_time: 25m
        alertname: CfcaExporterSilent
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad, exporter: 10.0.0.2 }
            exp_annotations:
              summary: The exporter 10.0.0.2 has stopped sending to bad
              runbook_url: file:///usr/share/doc/cfca/docs/troubleshooting.md#no_flow_records
      - eval_time: 400m
        alertname: CfcaExporterSilent
        exp_alerts: []

  - name: lost datagrams
    interval: 1m
    input_series:
      - { series: 'cfca_exporter_lost_datagrams{instance="bad", exporter="10.0.0.2"}', values: 0+8x25 }
      - { series: 'cfca_exporter_lost_datagrams{instance="good", exporter="10.0.0.2"}', values: 0+3x25 }
      - { series: 'cfca_exporter_datagrams_total{instance="bad", exporter="10.0.0.2"}', values: 0+100x25 }
      - { series: 'cfca_exporter_datagrams_total{instance="good", exporter="10.0.0.2"}', values: 0+100x25 }
    alert_rule_test:
      - eval_time: 25m
        alertname: CfcaExportsLost
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad, exporter: 10.0.0.2 }
            exp_annotations:
              summary: About 5% or more of the exports from 10.0.0.2 do not reach bad
              runbook_url: file:///usr/share/doc/cfca/docs/troubleshooting.md#flow-exports-are-lost-or-skipped

  - name: lost records
    interval: 1m
    input_series:
      - { series: 'cfca_exporter_lost_records{instance="bad", exporter="10.0.0.2"}', values: 0+8x25 }
      - { series: 'cfca_exporter_lost_records{instance="good", exporter="10.0.0.2"}', values: 0+3x25 }
      - { series: 'cfca_exporter_records_total{instance="bad", exporter="10.0.0.2"}', values: 0+100x25 }
      - { series: 'cfca_exporter_records_total{instance="good", exporter="10.0.0.2"}', values: 0+100x25 }
    alert_rule_test:
      - eval_time: 25m
        alertname: CfcaExportsLost
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad, exporter: 10.0.0.2 }
            exp_annotations:
              summary: About 5% or more of the exports from 10.0.0.2 do not reach bad
              runbook_url: file:///usr/share/doc/cfca/docs/troubleshooting.md#flow-exports-are-lost-or-skipped

  - name: a switch that does less than predicted, one that comes close, a dry run, and one whose records name no exit
    interval: 1m
    input_series:
      - { series: 'cfca_predicted_share{instance="bad"}', values: 1x20 }
      - { series: 'cfca_verified_share{instance="bad"}', values: 0.75x20 }
      - { series: 'cfca_predicted_share{instance="good"}', values: 0.85x20 }
      - { series: 'cfca_verified_share{instance="good"}', values: 0.81x20 }
      - { series: 'cfca_predicted_share{instance="unverified"}', values: 1x20 }
      - { series: 'cfca_predicted_share{instance="dry"}', values: 1x20 }
      - { series: 'cfca_verified_share{instance="dry"}', values: 0.5x20 }
      - { series: 'cfca_measuring_only{instance="dry"}', values: 1x20 }
      - { series: 'cfca_measuring_only{instance="bad"}', values: 0x20 }
      - { series: 'cfca_measuring_only{instance="good"}', values: 0x20 }
      - { series: 'cfca_measuring_only{instance="unverified"}', values: 0x20 }
    alert_rule_test:
      - eval_time: 16m
        alertname: CfcaLittleTrafficVerified
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad }
            exp_annotations:
              summary: Only 75% of the traffic at bad leaves by a best exit
              runbook_url: file:///usr/share/doc/cfca/docs/troubleshooting.md#less-traffic-is-verified-than-predicted
      - eval_time: 11m
        alertname: CfcaPredictionMissed
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad }
            exp_annotations:
              summary: The switch of bad serves 25% of the traffic less than predicted
              runbook_url: file:///usr/share/doc/cfca/docs/troubleshooting.md#less-traffic-is-verified-than-predicted
