# promtool test rules alerts.test.yml
# In each case the instance "bad" must raise the alert, and the others, which come close, must not.
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - series: up{job="turnout", instance="bad"}
        values: 1 0x5
      - series: up{job="turnout", instance="good"}
        values: 1 1 1 1 0 0
    alert_rule_test:
      - alertname: TurnoutDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: critical, job: turnout, instance: bad }
            exp_annotations: { summary: "bad does not answer scrapes. Look at the service and its log." }

  - interval: 1m
    input_series:
      - series: turnout_upstream_state{job="turnout", instance="bad", upstream="a", state="good"}
        values: 0x5
      - series: turnout_upstream_state{job="turnout", instance="bad", upstream="a", state="out"}
        values: 1x5
      - series: turnout_upstream_state{job="turnout", instance="good", upstream="a", state="good"}
        values: 0x5
      - series: turnout_upstream_state{job="turnout", instance="good", upstream="b", state="doubted"}
        values: 1x5
    alert_rule_test:
      - alertname: TurnoutNoUpstream
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: critical, job: turnout, instance: bad }
            exp_annotations: { summary: "Every upstream of bad is out or drained. Run turnout doctor." }

  - interval: 1m
    input_series:
      - series: turnout_unserved_flows_total{job="turnout", instance="bad", network="tcp", fault="upstream"}
        values: 0+30x15
      - series: turnout_flows_total{job="turnout", instance="bad", upstream="a", network="tcp"}
        values: 0+60x15
      - series: turnout_unserved_flows_total{job="turnout", instance="good", network="tcp", fault="upstream"}
        values: 0+10x15
      - series: turnout_unserved_flows_total{job="turnout", instance="good", network="tcp", fault="destination"}
        values: 0+99x15
      - series: turnout_flows_total{job="turnout", instance="good", upstream="a", network="tcp"}
        values: 0+60x15
      - series: turnout_unserved_flows_total{job="turnout", instance="good", network="udp", fault="local"}
        values: 0+99x15
      - series: turnout_flows_total{job="turnout", instance="good", upstream="a", network="udp"}
        values: 0x15
      - series: turnout_unserved_flows_total{job="turnout", instance="quiet", network="tcp", fault="upstream"}
        values: 0+1x15
      - series: turnout_flows_total{job="turnout", instance="quiet", upstream="a", network="tcp"}
        values: 0x15
    alert_rule_test:
      - alertname: TurnoutFlowsFailing
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: critical, job: turnout, instance: bad, network: tcp }
            exp_annotations: { summary: "Over a fifth of the TCP flows on bad find no way. The log says why." }

  - interval: 1m
    input_series:
      - series: turnout_refusals_total{job="turnout", instance="bad", reason="full"}
        values: 0x8 1 1
      - series: turnout_refusals_total{job="turnout", instance="good", reason="full"}
        values: 0 7x9
    alert_rule_test:
      - alertname: TurnoutFull
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: critical, job: turnout, instance: bad, reason: full }
            exp_annotations: { summary: "bad turns clients away. Raise --max-connections and LimitNOFILE." }

  - interval: 1m
    input_series:
      - series: turnout_upstream_state{job="turnout", instance="bad", upstream="a", state="out"}
        values: 1x15
      - series: turnout_upstream_state{job="turnout", instance="good", upstream="a", state="out"}
        values: 0x9 1x5
      - series: turnout_upstream_state{job="turnout", instance="good", upstream="b", state="drained"}
        values: 1x15
    alert_rule_test:
      - alertname: TurnoutUpstreamOut
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, job: turnout, instance: bad, upstream: a, state: out }
            exp_annotations: { summary: "a is out on bad. turnout status says why." }

  - interval: 1m
    input_series:
      - series: turnout_upstream_ejections_total{job="turnout", instance="bad", upstream="a", family="ipv4"}
        values: 0+1x30
      - series: turnout_upstream_ejections_total{job="turnout", instance="good", upstream="a", family="ipv4"}
        values: 0 3x29
      - series: turnout_upstream_ejections_total{job="turnout", instance="good", upstream="a", family="ipv6"}
        values: 0+1x30
      - series: turnout_upstream_state{job="turnout", instance="bad", upstream="a", state="out"}
        values: 0 1x2 0 1x4 0x3 1x4 0 1x4 0 1x4
      - series: turnout_upstream_state{job="turnout", instance="bad", upstream="a", state="drained"}
        values: 0x30
      - series: turnout_upstream_ejections_total{job="turnout", instance="good", upstream="drained", family="ipv4"}
        values: 0+1x30
      - series: turnout_upstream_state{job="turnout", instance="good", upstream="drained", state="drained"}
        values: 0x27 1x2
      - series: turnout_upstream_ejections_total{job="turnout", instance="good", upstream="was-down", family="ipv4"}
        values: 0+1x20 20x9
      - series: turnout_upstream_state{job="turnout", instance="good", upstream="was-down", state="out"}
        values: 0 1x19 0x9
    alert_rule_test:
      - alertname: TurnoutUpstreamFlapping
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: turnout, instance: bad, upstream: a, family: ipv4 }
            exp_annotations: { summary: "a keeps being set aside on bad. Consider draining it." }

  - interval: 1m
    input_series:
      - series: turnout_first_byte_seconds_bucket{job="turnout", instance="bad", le="3.2"}
        values: 0+80x30
      - series: turnout_first_byte_seconds_bucket{job="turnout", instance="bad", le="6.4"}
        values: 0+100x30
      - series: turnout_first_byte_seconds_bucket{job="turnout", instance="bad", le="+Inf"}
        values: 0+100x30
      - series: turnout_first_byte_seconds_count{job="turnout", instance="bad"}
        values: 0+100x30
      - series: turnout_first_byte_seconds_bucket{job="turnout", instance="good", le="3.2"}
        values: 0+95x30
      - series: turnout_first_byte_seconds_bucket{job="turnout", instance="good", le="6.4"}
        values: 0+100x30
      - series: turnout_first_byte_seconds_bucket{job="turnout", instance="good", le="+Inf"}
        values: 0+100x30
      - series: turnout_first_byte_seconds_count{job="turnout", instance="good"}
        values: 0+100x30
      - series: turnout_first_byte_seconds_bucket{job="turnout", instance="quiet", le="3.2"}
        values: 0+0x30
      - series: turnout_first_byte_seconds_bucket{job="turnout", instance="quiet", le="6.4"}
        values: 0+1x30
      - series: turnout_first_byte_seconds_bucket{job="turnout", instance="quiet", le="+Inf"}
        values: 0+1x30
      - series: turnout_first_byte_seconds_count{job="turnout", instance="quiet"}
        values: 0+1x30
    alert_rule_test:
      - alertname: TurnoutSlow
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: turnout, instance: bad }
            exp_annotations: { summary: "A tenth of the TLS flows on bad wait over 3.2 s for their first byte." }

  - interval: 1m
    input_series:
      - series: turnout_last_reload_successful{job="turnout", instance="bad"}
        values: 1 0x9
      - series: turnout_last_reload_successful{job="turnout", instance="good"}
        values: 0x8 1 1
    alert_rule_test:
      - alertname: TurnoutReloadFailed
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning, job: turnout, instance: bad }
            exp_annotations: { summary: "bad runs on its old settings, and may not start again. Run turnout check." }

  - interval: 1m
    input_series:
      - series: turnout_connections{job="turnout", instance="bad"}
        values: 900x10
      - series: turnout_max_connections{job="turnout", instance="bad"}
        values: 1000x10
      - series: turnout_connections{job="turnout", instance="good"}
        values: 700x10
      - series: turnout_max_connections{job="turnout", instance="good"}
        values: 1000x10
    alert_rule_test:
      - alertname: TurnoutNearConnectionLimit
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning, job: turnout, instance: bad }
            exp_annotations: { summary: "bad is at 90% of --max-connections." }

  - interval: 1m
    input_series:
      - series: process_open_fds{job="turnout", instance="bad"}
        values: 900x10
      - series: process_max_fds{job="turnout", instance="bad"}
        values: 1000x10
      - series: process_open_fds{job="turnout", instance="good"}
        values: 700x10
      - series: process_max_fds{job="turnout", instance="good"}
        values: 1000x10
    alert_rule_test:
      - alertname: TurnoutNearDescriptorLimit
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning, job: turnout, instance: bad }
            exp_annotations: { summary: "bad is at 90% of LimitNOFILE." }

  - interval: 1m
    input_series:
      - series: turnout_event_loop_busy_seconds_total{job="turnout", instance="bad"}
        values: 0+58x20
      - series: turnout_event_loop_busy_seconds_total{job="turnout", instance="good"}
        values: 0+40x20
    alert_rule_test:
      - alertname: TurnoutBusy
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, job: turnout, instance: bad }
            exp_annotations: { summary: "The main thread of bad hardly rests. Share its clients with another gateway." }

  - interval: 1m
    input_series:
      - series: turnout_refusals_total{job="turnout", instance="bad", reason="loop"}
        values: 0+1x5
      - series: turnout_refusals_total{job="turnout", instance="good", reason="login"}
        values: 0+1x5
    alert_rule_test:
      - alertname: TurnoutLoop
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: warning, job: turnout, instance: bad, reason: loop }
            exp_annotations: { summary: "bad is handed its own connections. The log names the fix." }

  - interval: 1m
    input_series:
      - series: turnout_policy_decisions_total{job="turnout", instance="bad", decider="script", decision="error"}
        values: 0+1x5
      - series: turnout_policy_decisions_total{job="turnout", instance="good", decider="script", decision="reject"}
        values: 0+1x5
    alert_rule_test:
      - alertname: TurnoutScriptFailing
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: warning, job: turnout, instance: bad, decider: script, decision: error }
            exp_annotations: { summary: "The route script fails on bad, so the rules decide. The log says why." }

  - interval: 1m
    input_series:
      - series: process_start_time_seconds{job="turnout", instance="bad"}
        values: 0+60x4
      - series: process_start_time_seconds{job="turnout", instance="good"}
        values: 0 0 120x3
    alert_rule_test:
      - alertname: TurnoutRestarting
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: warning, job: turnout, instance: bad }
            exp_annotations: { summary: "bad has started 4 times in half an hour." }
