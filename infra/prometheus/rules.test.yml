# promtool test rules infra/prometheus/rules.test.yml
# Each alert has a case in which it fires, and a near one in which it must not.
rule_files: [rules.yml]
evaluation_interval: 1m

tests:
  - name: a restart is no outage, and other jobs are not ours
    interval: 1m
    input_series:
      - {series: 'up{job="pvsentry-server", instance="a"}', values: 1 0 0 1x6 0x10}
      - {series: 'up{job="node", instance="b"}', values: 0x20}
    alert_rule_test:
      - {alertname: PvsentryProcessDown, eval_time: 2m}
      - alertname: PvsentryProcessDown
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: critical, job: pvsentry-server, instance: a}
            exp_annotations: {summary: "a does not answer, or refuses the metrics token."}

  - name: the last worker vanishes from DNS
    interval: 1m
    input_series:
      - {series: 'up{job="pvsentry-worker", instance="a"}', values: 1x2 stale}
      - {series: 'up{job="pvsentry-worker", instance="b"}', values: 1x12 stale}
      - {series: 'pvsentry_consumer_lag_messages{topic="readings", instance="b"}', values: 0x12 stale}
    alert_rule_test:
      - {alertname: PvsentryNoWorker, eval_time: 12m}
      - alertname: PvsentryNoWorker
        eval_time: 20m
        exp_alerts: &no-worker
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "No worker runs, so nothing is stored, analysed or mailed."}

  - name: a server needs workers only once it sends to Kafka
    interval: 1m
    input_series:
      - {series: 'pvsentry_messages_total{type="readings", to="database"}', values: 0+5x20}
      - {series: 'pvsentry_messages_total{type="readings", to="kafka"}', values: _x10 1+5x10}
    alert_rule_test:
      - {alertname: PvsentryNoWorker, eval_time: 9m}
      - {alertname: PvsentryNoWorker, eval_time: 16m, exp_alerts: *no-worker}

  - name: one process loses the database
    interval: 1m
    input_series:
      - {series: 'pvsentry_database_up{instance="a"}', values: 1x10}
      - {series: 'pvsentry_database_up{instance="b"}', values: 1 0 1 1 0x6}
    alert_rule_test:
      - {alertname: PvsentryDatabaseDown, eval_time: 1m}
      - alertname: PvsentryDatabaseDown
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: A process cannot reach the database. Data waits in Kafka and at the agents.}

  - name: a day that fails every five minutes is told of, and one failure is not
    interval: 1m
    input_series:
      - {series: 'pvsentry_stage_failures_total{stage="analysis"}', values: 0 1x4 2x4 3x4 4x4}
      - {series: 'pvsentry_stage_failures_total{stage="intake"}', values: 0 1x20}
    alert_rule_test:
      - alertname: PvsentryStageFailing
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: warning, stage: analysis}
            exp_annotations: {summary: The stage analysis keeps failing. The log says why.}

  - name: two workers report one lag, and are still storing
    interval: 1m
    input_series:
      - {series: 'pvsentry_consumer_lag_messages{topic="readings", instance="a"}', values: 6000+100x20}
      - {series: 'pvsentry_consumer_lag_messages{topic="readings", instance="b"}', values: 6000+100x20}
      - {series: 'pvsentry_consumer_lag_messages{topic="scans", instance="a"}', values: 3000x20}
      - {series: 'pvsentry_consumer_lag_messages{topic="scans", instance="b"}', values: 3000x20}
      - {series: 'pvsentry_messages_total{type="readings", to="database", instance="a"}', values: 0+400x20}
    alert_rule_test:
      - {alertname: PvsentryConsumerLag, eval_time: 14m}
      - {alertname: PvsentryConsumerStalled, eval_time: 20m}
      - alertname: PvsentryConsumerLag
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, topic: readings}
            exp_annotations: {summary: "The workers are far behind on readings. Unless this is a backfill, add one."}

  - name: a quiet night is no stall, but a few messages that nobody stores are
    interval: 1m
    input_series:
      - {series: 'pvsentry_consumer_lag_messages{topic="readings"}', values: 0x20 1+1x20}
      - {series: 'pvsentry_messages_total{type="readings", to="database"}', values: 70x40}
      - {series: 'pvsentry_messages_total{type="readings", to="kafka"}', values: 70x20 71+1x20}
    alert_rule_test:
      - {alertname: PvsentryConsumerStalled, eval_time: 20m}
      - alertname: PvsentryConsumerStalled
        eval_time: 32m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "Messages wait in Kafka, and no worker stores any."}

  - name: a large plant's usual wait is no delay
    interval: 1m
    input_series:
      - {series: 'pvsentry_analysis_delay_seconds{plant="large"}', values: 900x45}
      - {series: 'pvsentry_analysis_delay_seconds{plant="stuck"}', values: 0+60x45}
    alert_rule_test:
      - alertname: PvsentryAnalysisDelayed
        eval_time: 42m
        exp_alerts:
          - exp_labels: {severity: warning, plant: stuck}
            exp_annotations: {summary: Data of "stuck" has waited over half an hour for its analysis.}

  - name: a winter night is no silence, and a name stays on its line
    interval: 1m
    input_series:
      - {series: 'pvsentry_data_age_seconds{plant="asleep"}', values: 68400+60x15}
      - {series: 'pvsentry_data_age_seconds{plant="a\"b\nc"}', values: 86400+60x15}
    alert_rule_test:
      - alertname: PvsentryPlantSilent
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, plant: "a\"b\nc"}
            exp_annotations: {summary: 'The newest reading of "a\"b\nc" is over a day old.'}

  - name: one plant's agents have every trouble, and another's have none
    interval: 1m
    input_series:
      - {series: 'pvsentry_silent_agents{plant="ill"}', values: 1x70}
      - {series: 'pvsentry_silent_agents{plant="well"}', values: 0x70}
      - {series: 'pvsentry_agent_failing_disks{plant="ill"}', values: 1x70}
      - {series: 'pvsentry_agent_failing_disks{plant="well"}', values: 0x70}
      - {series: 'pvsentry_agent_clock_error_seconds{plant="ill"}', values: 90x70}
      - {series: 'pvsentry_agent_clock_error_seconds{plant="well"}', values: 30x70}
      - {series: 'pvsentry_filter_miss_ratio{plant="ill"}', values: 0.2x70}
      - {series: 'pvsentry_filter_miss_ratio{plant="well"}', values: 0.02x70}
      - {series: 'pvsentry_agent_dropped_messages{plant="ill"}', values: 0x2 40x70}
      - {series: 'pvsentry_agent_dropped_messages{plant="well"}', values: 50x2 20x70}
    alert_rule_test:
      - alertname: PvsentryAgentSilent
        eval_time: 6m
        exp_alerts:
          - exp_labels: &ill {severity: warning, plant: ill}
            exp_annotations: {summary: An agent of "ill" is silent. See `pvsentry agents list`.}
      - alertname: PvsentryAgentDiskFailing
        eval_time: 11m
        exp_alerts:
          - exp_labels: *ill
            exp_annotations: {summary: An agent of "ill" cannot write its spool.}
      - alertname: PvsentryAgentClockWrong
        eval_time: 61m
        exp_alerts:
          - exp_labels: *ill
            exp_annotations: {summary: The clock of an agent of "ill" is over a minute off. Check its NTP.}
      - alertname: PvsentryFilterMissing
        eval_time: 61m
        exp_alerts:
          - exp_labels: *ill
            exp_annotations: {summary: The edge filter of "ill" passes faulty scans. See `pvsentry agents filter`.}
      - alertname: PvsentryAgentDropping
        eval_time: 4m
        exp_alerts:
          - exp_labels: *ill
            exp_annotations: {summary: An agent of "ill" has lost messages in the last hour.}
      - {alertname: PvsentryAgentDropping, eval_time: 65m}

  - name: dead letters are told of until they are dealt with
    interval: 1m
    input_series:
      - {series: 'pvsentry_dead_letters{instance="a"}', values: 2x20 0x5}
      - {series: 'pvsentry_dead_letters{instance="b"}', values: 2x20 0x5}
    alert_rule_test:
      - alertname: PvsentryDeadLetters
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: Refused messages or files wait. See `pvsentry dead-letters list`.}
      - {alertname: PvsentryDeadLetters, eval_time: 22m}

  - name: the mail server is down, and the webhook refuses
    interval: 1m
    input_series:
      - {series: 'pvsentry_outbox_age_seconds{channel="mail"}', values: 0+60x40}
      - {series: 'pvsentry_outbox_age_seconds{channel="webhook"}', values: 0x40}
      - {series: 'pvsentry_outbox_failed{channel="mail"}', values: 0x40}
      - {series: 'pvsentry_outbox_failed{channel="webhook"}', values: 1x40}
    alert_rule_test:
      - {alertname: PvsentryOutboxStuck, eval_time: 30m}
      - alertname: PvsentryOutboxStuck
        eval_time: 37m
        exp_alerts:
          - exp_labels: {severity: critical, channel: mail}
            exp_annotations: {summary: Reports or alarms have waited over half an hour to go out by mail.}
      - alertname: PvsentryOutboxFailed
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, channel: webhook}
            exp_annotations: {summary: Something could not be sent by webhook. See `pvsentry mail list`.}
