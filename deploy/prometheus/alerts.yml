# alerts.test.yml tests these rules. Put the address of your copy of the manual in front of each `runbook_url`.
groups:
  - name: strait
    rules:
      # This looks at each partition, because the progress of the others would hide one that is stuck.
      - alert: StraitStalled
        expr: |
          count by (pipeline) (
            max by (pipeline, topic, partition) (strait_lag_records) > 0
            unless max by (pipeline, topic, partition) (delta(strait_next_offset[2m])) > 0
          )
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.pipeline }} has lag but makes no progress in {{ $value }} of its partitions"
          runbook_url: docs/operations.md#straitstalled

      # Lag is divided by the write rate, so that one threshold suits any traffic. A shrinking backlog does not fire.
      - alert: StraitFallingBehind
        expr: |
          sum by (pipeline) (strait_lag_records)
            / (sum by (pipeline) (rate(strait_records_settled_total[5m])) > 0) > 60
          and deriv(sum by (pipeline) (strait_lag_records)[10m:1m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pipeline }} is more than a minute behind, and its lag is growing"
          runbook_url: docs/operations.md#straitfallingbehind

      # The second half catches dead letters that were stored before a new consumer's first scrape.
      - alert: StraitDeadLetters
        expr: |
          sum by (pipeline, code) (
            increase(strait_dead_letters_total[15m]) > 0
            or (strait_dead_letters_total > 0 unless last_over_time(strait_dead_letters_total[1h] offset 15m))
          )
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pipeline }} has stored dead letters with the code {{ $labels.code }}"
          runbook_url: docs/operations.md#straitdeadletters

      - alert: StraitCloseToRetention
        expr: |
          max by (pipeline, topic) (
            strait_lag_records / (strait_lag_records + strait_retention_headroom_records)
          ) > 0.75
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.pipeline }} has not yet written over 75% of the retained records in a partition of {{ $labels.topic }}"
          runbook_url: docs/operations.md#straitclosetoretention

      # This is an average, because a consumer in a crash loop still answers some scrapes.
      - alert: StraitConsumerDown
        expr: avg_over_time(up{job="strait-consumer"}[4m]) < 0.5 and up
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The consumer at {{ $labels.instance }} does not answer"
          runbook_url: docs/operations.md#straitconsumerdown

      # A deleted pod has no `up` series, so this checks every pipeline that was seen in the last day.
      - alert: StraitPipelineDown
        expr: |
          count by (pipeline) (last_over_time(strait_ready[1d]))
          unless max by (pipeline) (strait_ready) == 1
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.pipeline }} has no consumer that is running and ready"
          runbook_url: docs/operations.md#straitpipelinedown
