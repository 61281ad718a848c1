# Prometheus alert rules for `meiclient run --metrics`, scraped as the job "meiclient".
# Mute them outside your trading hours in Alertmanager. docs/guides/service.md lists the metrics.
groups:
  - name: meiclient
    rules:
      - alert: MeiclientDown
        expr: up{job="meiclient"} == 0
        for: 30s
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.instance }} does not answer. If it exited with 3, quotes may rest."

      - alert: MeiclientPortDown
        expr: meiclient_port_up == 0
        for: 15s
        labels: {severity: page}
        annotations:
          summary: "Port {{ $labels.port }} is down."

      - alert: MeiclientDropDown
        expr: meiclient_drop_up == 0
        for: 30s
        labels: {severity: page}
        annotations:
          summary: "The clearing drop {{ $labels.drop }} is down, so positions miss busts."

      - alert: MeiclientQuotesInDoubt
        expr: meiclient_sides_in_doubt > 0
        for: 30s
        labels: {severity: page}
        annotations:
          summary: "{{ $value }} sides on cloud {{ $labels.cloud }} may or may not rest."

      - alert: MeiclientOrphanedQuotes
        expr: meiclient_orphaned_underlyings > 0
        for: 30s
        labels: {severity: page}
        annotations:
          summary: "A process that died may have left quotes on {{ $value }} underlyings."

      - alert: MeiclientPositionsIncomplete
        expr: meiclient_positions_complete == 0
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "Fills may be missing. `meiclient status` says why."

      - alert: MeiclientProtectionEngaged
        expr: meiclient_protections{cause!~"halt|firm_cancel"} > 0
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "{{ $value }} under protection ({{ $labels.cause }}). See `meiclient reset`."

      - alert: MeiclientOnHold
        expr: meiclient_holds > 0
        labels: {severity: warning}
        annotations:
          summary: "There is a hold on {{ $labels.scope }}. `meiclient audit` says whose."

      - alert: MeiclientCannotQuote
        expr: meiclient_blocked_underlyings > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} underlyings cannot be quoted. `meiclient status` says why."

      - alert: MeiclientNearPositionLimit
        expr: meiclient_limit_use_ratio{limit=~".*position"} > 0.9
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "An underlying is at {{ $value | humanizePercentage }} of {{ $labels.limit }}."

      - alert: MeiclientFeedNotLive
        expr: meiclient_feed_state{state="live"} == 0
        for: 15s
        labels: {severity: page}
        annotations:
          summary: "Feed {{ $labels.feed }} is not live."

      - alert: MeiclientRejections
        expr: rate(meiclient_quotes_rejected_total[5m]) > 0.05 * rate(meiclient_quotes_sent_total[5m])
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "More than one side in twenty is rejected or refused."
