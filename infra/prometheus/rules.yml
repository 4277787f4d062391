# Alerts on the service itself. Faults of the plants are alarms, which pvsentry mails.
# Every process reports the same figures from the database, hence `max`: one alert, however many workers.
groups:
  - name: pvsentry-processes
    rules:
      - alert: PvsentryProcessDown
        expr: up{job=~"pvsentry-.+"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer, or refuses the metrics token."
      # A worker that is found through DNS leaves no `up` behind when it stops.
      - alert: PvsentryNoWorker
        expr: |
          count(pvsentry_messages_total{to="kafka"} or last_over_time(pvsentry_consumer_lag_messages[1d]))
            unless count(up{job="pvsentry-worker"} == 1)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No worker runs, so nothing is stored, analysed or mailed.
      - alert: PvsentryDatabaseDown
        expr: min(pvsentry_database_up) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: A process cannot reach the database. Data waits in Kafka and at the agents.
      # A failed day is tried every five minutes. One failure alone leaves the window before `for` is over.
      - alert: PvsentryStageFailing
        expr: sum by (stage) (increase(pvsentry_stage_failures_total[10m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The stage {{ $labels.stage }} keeps failing. The log says why."

  - name: pvsentry-lag
    rules:
      # Ten minutes of a plant with 500 devices that report each minute.
      - alert: PvsentryConsumerLag
        expr: max by (topic) (pvsentry_consumer_lag_messages) > 5000
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The workers are far behind on {{ $labels.topic }}. Unless this is a backfill, add one."
      # For a small plant, whose lag would take days to reach the limit above.
      - alert: PvsentryConsumerStalled
        expr: |
          max(pvsentry_consumer_lag_messages) > 0
            unless sum(increase(pvsentry_messages_total{to="database"}[5m])) > 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: Messages wait in Kafka, and no worker stores any.
      - alert: PvsentryAnalysisDelayed
        expr: max by (plant) (pvsentry_analysis_delay_seconds) > 1800
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: 'Data of {{ $labels.plant | printf "%q" }} has waited over half an hour for its analysis.'

  - name: pvsentry-silence
    rules:
      # Longer than a night, in which inverters sleep. By day, pvsentry's own alarm comes much sooner.
      - alert: PvsentryPlantSilent
        expr: max by (plant) (pvsentry_data_age_seconds) > 24 * 3600
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: 'The newest reading of {{ $labels.plant | printf "%q" }} is over a day old.'
      - alert: PvsentryAgentSilent
        expr: max by (plant) (pvsentry_silent_agents) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: 'An agent of {{ $labels.plant | printf "%q" }} is silent. See `pvsentry agents list`.'

  - name: pvsentry-losses
    rules:
      - alert: PvsentryDeadLetters
        expr: max(pvsentry_dead_letters) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Refused messages or files wait. See `pvsentry dead-letters list`.
      - alert: PvsentryAgentDiskFailing
        expr: max by (plant) (pvsentry_agent_failing_disks) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: 'An agent of {{ $labels.plant | printf "%q" }} cannot write its spool.'
      # A sum over agents, which falls when one is forgotten, so it is no counter.
      - alert: PvsentryAgentDropping
        expr: |
          max by (plant) (pvsentry_agent_dropped_messages)
            > min by (plant) (min_over_time(pvsentry_agent_dropped_messages[1h]))
        labels: {severity: warning}
        annotations:
          summary: 'An agent of {{ $labels.plant | printf "%q" }} has lost messages in the last hour.'
      - alert: PvsentryAgentClockWrong
        expr: max by (plant) (pvsentry_agent_clock_error_seconds) > 60
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: 'The clock of an agent of {{ $labels.plant | printf "%q" }} is over a minute off. Check its NTP.'
      - alert: PvsentryFilterMissing
        expr: max by (plant) (pvsentry_filter_miss_ratio) > 0.1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: 'The edge filter of {{ $labels.plant | printf "%q" }} passes faulty scans. See `pvsentry agents filter`.'

  - name: pvsentry-outbox
    rules:
      - alert: PvsentryOutboxStuck
        expr: max by (channel) (pvsentry_outbox_age_seconds) > 1800
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Reports or alarms have waited over half an hour to go out by {{ $labels.channel }}."
      - alert: PvsentryOutboxFailed
        expr: max by (channel) (pvsentry_outbox_failed) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Something could not be sent by {{ $labels.channel }}. See `pvsentry mail list`."
