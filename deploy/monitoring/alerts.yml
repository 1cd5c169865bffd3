# Alert rules for Prometheus. Name this file in rule_files, and call the scrape job "turnout".
# After an edit: promtool test rules alerts.test.yml
groups:
  - name: turnout
    rules:
      - alert: TurnoutDown
        expr: up{job="turnout"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer scrapes. Look at the service and its log."

      - alert: TurnoutNoUpstream
        expr: sum without (upstream, state) (turnout_upstream_state{state=~"good|doubted"}) == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "Every upstream of {{ $labels.instance }} is out or drained. Run turnout doctor."

      # Dead destinations are left out, and so is UDP, which upstreams that carry only TCP refuse all day.
      - alert: TurnoutFlowsFailing
        expr: |
          sum without (fault) (rate(turnout_unserved_flows_total{network="tcp", fault!="destination"}[5m]))
            > sum without (upstream) (rate(turnout_flows_total{network="tcp"}[5m])) / 4
            > 0.05
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "Over a fifth of the TCP flows on {{ $labels.instance }} find no way. The log says why."

      - alert: TurnoutFull
        expr: increase(turnout_refusals_total{reason="full"}[5m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} turns clients away. Raise --max-connections and LimitNOFILE."

      - alert: TurnoutUpstreamOut
        expr: turnout_upstream_state{state="out"} == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.upstream }} is out on {{ $labels.instance }}. turnout status says why."

      # Failed probes go on ejecting an upstream that is drained, or that is plainly down.
      - alert: TurnoutUpstreamFlapping
        expr: |
          increase(turnout_upstream_ejections_total{family="ipv4"}[30m]) > 5
            unless ignoring (family, state) turnout_upstream_state{state="drained"} == 1
            unless ignoring (family, state)
              max_over_time(min_over_time(turnout_upstream_state{state="out"}[8m])[30m:1m]) == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.upstream }} keeps being set aside on {{ $labels.instance }}. Consider draining it."

      # The second half keeps a few slow flows on a quiet night from counting. A late answer through the last
      # candidate is not timed, so this seldom fires for a gateway that has one upstream.
      - alert: TurnoutSlow
        expr: |
          histogram_quantile(0.9, rate(turnout_first_byte_seconds_bucket[10m])) > 3.2
            and increase(turnout_first_byte_seconds_count[10m]) > 50
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "A tenth of the TLS flows on {{ $labels.instance }} wait over 3.2 s for their first byte."

      - alert: TurnoutReloadFailed
        expr: turnout_last_reload_successful == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} runs on its old settings, and may not start again. Run turnout check."

      - alert: TurnoutNearConnectionLimit
        expr: turnout_connections / turnout_max_connections > 0.8
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is at {{ $value | humanizePercentage }} of --max-connections."

      - alert: TurnoutNearDescriptorLimit
        expr: process_open_fds{job="turnout"} / process_max_fds > 0.8
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is at {{ $value | humanizePercentage }} of LimitNOFILE."

      - alert: TurnoutBusy
        expr: rate(turnout_event_loop_busy_seconds_total[5m]) > 0.9
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The main thread of {{ $labels.instance }} hardly rests. Share its clients with another gateway."

      - alert: TurnoutLoop
        expr: increase(turnout_refusals_total{reason="loop"}[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is handed its own connections. The log names the fix."

      - alert: TurnoutScriptFailing
        expr: increase(turnout_policy_decisions_total{decision="error"}[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "The route script fails on {{ $labels.instance }}, so the rules decide. The log says why."

      - alert: TurnoutRestarting
        expr: changes(process_start_time_seconds{job="turnout"}[30m]) > 3
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has started {{ $value }} times in half an hour."
