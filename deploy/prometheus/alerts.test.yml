# promtool test rules deploy/prometheus/alerts.test.yml
# In a series, `a+bxN` is N steps of b from a, and `_` is a scrape without a sample. A step is a minute.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: one partition is stuck from the fifth minute, beside one that moves
    interval: 1m
    input_series:
      - {series: 'strait_lag_records{pipeline="p",topic="t",partition="0"}', values: 9+0x5 100+100x20}
      - {series: 'strait_next_offset{pipeline="p",topic="t",partition="0"}', values: 0+100x5 500+0x20}
      - {series: 'strait_lag_records{pipeline="p",topic="t",partition="1"}', values: 9+0x26}
      - {series: 'strait_next_offset{pipeline="p",topic="t",partition="1"}', values: 0+100x26}
    alert_rule_test:
      - {alertname: StraitStalled, eval_time: 8m, exp_alerts: []}
      - alertname: StraitStalled
        eval_time: 12m
        exp_alerts:
          - exp_labels: {pipeline: p, severity: critical}
            exp_annotations:
              summary: p has lag but makes no progress in 1 of its partitions
              runbook_url: docs/operations.md#straitstalled

  - name: a quiet topic is neither stalled, nor behind, nor close to retention, though it is empty
    interval: 1m
    input_series:
      - {series: 'strait_lag_records{pipeline="p",topic="t",partition="0"}', values: 0+0x30}
      - {series: 'strait_next_offset{pipeline="p",topic="t",partition="0"}', values: 500+0x30}
      - {series: 'strait_retention_headroom_records{pipeline="p",topic="t",partition="0"}', values: 0+0x30}
      - {series: 'strait_records_settled_total{pipeline="p",topic="t"}', values: 500+0x30}
    alert_rule_test:
      - {alertname: StraitStalled, eval_time: 30m, exp_alerts: []}
      - {alertname: StraitFallingBehind, eval_time: 30m, exp_alerts: []}
      - {alertname: StraitCloseToRetention, eval_time: 30m, exp_alerts: []}

  - name: of a lag that grows, one that shrinks, one of seconds and a stall, only the first is falling behind
    interval: 1m
    input_series:
      - {series: 'strait_lag_records{pipeline="slow",topic="t",partition="0"}', values: 0+3000x30}
      - {series: 'strait_records_settled_total{pipeline="slow",topic="t"}', values: 0+6000x30}
      - {series: 'strait_lag_records{pipeline="backfill",topic="t",partition="0"}', values: 900000-3000x30}
      - {series: 'strait_records_settled_total{pipeline="backfill",topic="t"}', values: 0+6000x30}
      - {series: 'strait_lag_records{pipeline="busy",topic="t",partition="0"}', values: 20000+100x30}
      - {series: 'strait_records_settled_total{pipeline="busy",topic="t"}', values: 0+600000x30}
      - {series: 'strait_lag_records{pipeline="stalled",topic="t",partition="0"}', values: 0+3000x30}
      - {series: 'strait_records_settled_total{pipeline="stalled",topic="t"}', values: 7+0x30}
    alert_rule_test:
      - {alertname: StraitFallingBehind, eval_time: 8m, exp_alerts: []}
      - alertname: StraitFallingBehind
        eval_time: 20m
        exp_alerts:
          - exp_labels: {pipeline: slow, severity: warning}
            exp_annotations:
              summary: slow is more than a minute behind, and its lag is growing
              runbook_url: docs/operations.md#straitfallingbehind

  - name: one dead letter fires for a quarter of an hour, also if it came before the first scrape
    interval: 1m
    input_series:
      - {series: 'strait_dead_letters_total{pipeline="p",code="bad_value"}', values: 0+0x20 1+0x40}
      - {series: 'strait_dead_letters_total{pipeline="p",code="malformed"}', values: 0+0x61}
      - {series: 'strait_dead_letters_total{pipeline="new",code="bad_key"}', values: _x20 3+0x40}
    alert_rule_test:
      - {alertname: StraitDeadLetters, eval_time: 15m, exp_alerts: []}
      - alertname: StraitDeadLetters
        eval_time: 25m
        exp_alerts:
          - exp_labels: {pipeline: p, code: bad_value, severity: warning}
            exp_annotations:
              summary: p has stored dead letters with the code bad_value
              runbook_url: docs/operations.md#straitdeadletters
          - exp_labels: {pipeline: new, code: bad_key, severity: warning}
            exp_annotations:
              summary: new has stored dead letters with the code bad_key
              runbook_url: docs/operations.md#straitdeadletters
      - {alertname: StraitDeadLetters, eval_time: 40m, exp_alerts: []}

  - name: retention closes in on one topic, and stays far from another with more lag
    interval: 1m
    input_series:
      - {series: 'strait_lag_records{pipeline="p",topic="short",partition="0"}', values: 6000+100x39}
      - {series: 'strait_retention_headroom_records{pipeline="p",topic="short",partition="0"}', values: 4000-100x39}
      - {series: 'strait_lag_records{pipeline="p",topic="long",partition="0"}', values: 50000+100x39}
      - {series: 'strait_retention_headroom_records{pipeline="p",topic="long",partition="0"}', values: 900000-100x39}
    alert_rule_test:
      - {alertname: StraitCloseToRetention, eval_time: 20m, exp_alerts: []}
      - alertname: StraitCloseToRetention
        eval_time: 35m
        exp_alerts:
          - exp_labels: {pipeline: p, topic: short, severity: critical}
            exp_annotations:
              summary: p has not yet written over 75% of the retained records in a partition of short
              runbook_url: docs/operations.md#straitclosetoretention

  - name: a consumer that stays away is down, but not one that restarts, one that was replaced, or a producer
    interval: 1m
    input_series:
      - {series: 'up{job="strait-consumer",instance="away"}', values: 1+0x4 0+0x10}
      - {series: 'up{job="strait-consumer",instance="restarted"}', values: 1+0x7 0 1+0x6}
      - {series: 'up{job="strait-consumer",instance="replaced"}', values: 1+0x5 0 0 stale}
      - {series: 'up{job="strait-producer",instance="producer"}', values: 0+0x15}
    alert_rule_test:
      - {alertname: StraitConsumerDown, eval_time: 5m, exp_alerts: []}
      - alertname: StraitConsumerDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: strait-consumer, instance: away, severity: warning}
            exp_annotations:
              summary: The consumer at away does not answer
              runbook_url: docs/operations.md#straitconsumerdown

  - name: a pipeline is down if its consumers are gone or unready, but not if one has replaced another
    interval: 1m
    input_series:
      - {series: 'strait_ready{pipeline="gone",instance="a"}', values: 1+0x4 stale}
      - {series: 'strait_ready{pipeline="unready",instance="b"}', values: 1+0x4 0+0x20}
      - {series: 'strait_ready{pipeline="rolled",instance="c"}', values: 1+0x4 stale}
      - {series: 'strait_ready{pipeline="rolled",instance="d"}', values: _x5 0 1+0x20}
    alert_rule_test:
      - {alertname: StraitPipelineDown, eval_time: 6m, exp_alerts: []}
      - alertname: StraitPipelineDown
        eval_time: 15m
        exp_alerts:
          - exp_labels: {pipeline: gone, severity: critical}
            exp_annotations:
              summary: gone has no consumer that is running and ready
              runbook_url: docs/operations.md#straitpipelinedown
          - exp_labels: {pipeline: unready, severity: critical}
            exp_annotations:
              summary: unready has no consumer that is running and ready
              runbook_url: docs/operations.md#straitpipelinedown
