# Prometheus alert rules for winnow-qkd. They expect the daemons in a job named "winnow".
# The thresholds suit a link that makes key every few minutes or faster. Adjust them to yours.
groups:
  - name: winnow
    rules:
      - alert: WinnowDown
        expr: up{job="winnow"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The daemon does not answer. It has stopped, or cannot be reached.

      - alert: WinnowUnhealthy
        expr: winnow_healthy == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The link is not healthy. The status page and /health give the cause.

      - alert: WinnowNoKey
        expr: increase(winnow_secret_bits_total[15m]) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: No key is being made. There is no input, none gives key, or the store is full.

      - alert: WinnowErrorRateHigh
        expr: >
          winnow_error_rate > 0.08
          or winnow_error_rate > 0.005 + 1.5 * quantile_over_time(0.5, winnow_error_rate[1d])
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The error rate is high. The cause may be misalignment, or an eavesdropper.

      - alert: WinnowBlocksFailing
        expr: >
          increase(winnow_failed_blocks_total[15m]) > 2
          and increase(winnow_failed_blocks_total[15m]) > 0.1 * increase(winnow_blocks_total[15m])
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Blocks give no key. The command winnow history gives the cause of each.

      # Prometheus keeps 15 days by default. A link without key spends its pool so slowly that
      # it loses only a third in that time, which the second half of the rule is for.
      - alert: WinnowPoolLow
        expr: >
          winnow_pool_bits - winnow_reserve_bits
          <= 0.25 * (max_over_time(winnow_pool_bits[14d]) - winnow_reserve_bits)
          or winnow_pool_bits - winnow_reserve_bits
          <= 0.75 * (max_over_time(winnow_pool_bits[14d]) - winnow_reserve_bits)
          and increase(winnow_secret_bits_total[1d]) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The authentication pool is running down. The link stops at its reserve.

      - alert: WinnowBacklogGrowing
        expr: min_over_time(winnow_backlog_files[5m]) > 10 + max_over_time(winnow_backlog_files[5m] offset 15m)
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Input files pile up. The link is too slow, or the other source has stopped.

      - alert: WinnowOutOfKey
        expr: increase(winnow_refusals_total{cause="no_key"}[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Applications are refused, because they draw faster than the link makes key.

      - alert: WinnowCertificateExpiring
        expr: winnow_certificate_expiry_timestamp_seconds - time() < 14 * 86400
        labels: {severity: warning}
        annotations:
          summary: A certificate of the key server expires within 14 days. Renew it.
