# Alert rules for Prometheus. List this file under rule_files.
#
# A counter with labels first appears with its first event, which increase() does not see.
# Hence the "unless ... offset" in some rules.
groups:
  - name: mcptt-gateway
    rules:
      - alert: McpttDown
        expr: up == 0 and on (instance, job) max_over_time(mcptt_gateway_build_info[1d])
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The gateway does not answer scrapes."

      - alert: McpttEmergencyRefused
        expr: |
          sum by (instance, partner, reason) (
            (mcptt_gateway_decisions_total{verdict="refused", priority=~"emergency|imminent-peril"} unless mcptt_gateway_decisions_total offset 5m)
            or increase(mcptt_gateway_decisions_total{verdict="refused", priority=~"emergency|imminent-peril"}[5m])
          ) > 0
        labels: { severity: critical }
        annotations:
          summary: "An urgent request to or from {{ $labels.partner }} was refused ({{ $labels.reason }})."

      - alert: McpttProtectionFails
        expr: |
          sum by (instance, partner, reason) (
            (mcptt_gateway_decisions_total{reason=~"integrity|decryption|no-key"} unless mcptt_gateway_decisions_total offset 5m)
            or increase(mcptt_gateway_decisions_total{reason=~"integrity|decryption|no-key"}[5m])
          ) > 0
        labels: { severity: critical }
        annotations:
          summary: "Protection fails with {{ $labels.partner }} ({{ $labels.reason }}). Compare the keys."

      - alert: McpttLeakStopped
        expr: |
          sum by (instance, partner, reason) (
            (mcptt_gateway_decisions_total{reason="leak"} unless mcptt_gateway_decisions_total offset 5m)
            or increase(mcptt_gateway_decisions_total{reason="leak"}[5m])
          ) > 0
        labels: { severity: warning }
        annotations:
          summary: "A message for {{ $labels.partner }} was stopped because it held something hidden."

      - alert: McpttManyRefusals
        expr: |
          sum by (instance, partner) (rate(mcptt_gateway_decisions_total{verdict="refused"}[10m]))
          > 0.2 * sum by (instance, partner) (rate(mcptt_gateway_decisions_total[10m]))
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Over a fifth of the requests to or from {{ $labels.partner }} are refused."

      - alert: McpttSideUnreachable
        expr: max by (instance, side) (mcptt_gateway_next_hop_up) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "No next hop of {{ $labels.side }} answers."

      - alert: McpttNextHopDown
        expr: mcptt_gateway_next_hop_up == 0 and on (instance, side) mcptt_gateway_next_hop_up == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Next hop {{ $labels.address }} of {{ $labels.side }} does not answer."

      - alert: McpttOverloaded
        expr: |
          sum by (instance) (
            (mcptt_gateway_shed_requests_total unless mcptt_gateway_shed_requests_total offset 5m)
            or increase(mcptt_gateway_shed_requests_total[5m])
          ) > 0
        labels: { severity: warning }
        annotations:
          summary: "Requests are being shed."

      - alert: McpttSlow
        expr: histogram_quantile(0.99, sum by (instance, le) (rate(mcptt_gateway_border_seconds_bucket[5m]))) > 0.01
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Over 1% of messages spend more than 10 ms in the border."

      - alert: McpttMediaPortsLow
        expr: mcptt_gateway_media_ports_used > 0.9 * mcptt_gateway_media_ports
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "Over 90% of the media ports are in use."

      - alert: McpttKeyExpires
        expr: mcptt_gateway_key_expiry_timestamp_seconds{kind!="kms"} - time() < 14 * 86400
        labels: { severity: warning }
        annotations:
          summary: "The last key of {{ $labels.side }} runs out within 14 days."

      - alert: McpttKmsFails
        expr: mcptt_gateway_degraded{part="kms"} == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "The keys from the KMS are not being renewed. Run status."

      - alert: McpttKmsKeyExpires
        expr: (mcptt_gateway_key_expiry_timestamp_seconds{kind="kms"} > 0) - time() < 7 * 86400
        labels: { severity: warning }
        annotations:
          summary: "The keys from the KMS run out within 7 days."

      - alert: McpttKmsKeyMissing
        expr: mcptt_gateway_key_expiry_timestamp_seconds{kind="kms"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "There is no current key from the KMS, so no new CSK can be learnt. Run status."

      - alert: McpttCertificateExpires
        expr: mcptt_gateway_certificate_expiry_timestamp_seconds{kind!="crl"} - time() < 30 * 86400
        labels: { severity: warning }
        annotations:
          summary: "A certificate ({{ $labels.kind }}) of {{ $labels.side }} runs out within 30 days."

      - alert: McpttRevocationListExpires
        expr: mcptt_gateway_certificate_expiry_timestamp_seconds{kind="crl"} - time() < 2 * 86400
        labels: { severity: warning }
        annotations:
          summary: "The revocation list of {{ $labels.side }} runs out within 2 days."

      - alert: McpttReloadRefused
        expr: mcptt_gateway_last_reload_ok == 0
        labels: { severity: warning }
        annotations:
          summary: "The last reload was refused, so the files are not in force. Run check."

      - alert: McpttOnLastGood
        expr: mcptt_gateway_degraded{part="configuration"} == 1
        labels: { severity: critical }
        annotations:
          summary: "The files do not load, and the gateway runs on the last set-up that did. Mend them, and reload."

      - alert: McpttStateLost
        expr: mcptt_gateway_degraded{part=~"saved-calls|saved-keys"} == 1
        labels: { severity: critical }
        annotations:
          summary: "State was lost ({{ $labels.part }}). Run status."

      - alert: McpttDegraded
        expr: mcptt_gateway_degraded{part!~"configuration|saved-calls|saved-keys|kms"} == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The gateway serves in spite of trouble of its own ({{ $labels.part }}). Run status."

      - alert: McpttStateUnprotected
        expr: mcptt_gateway_state_unprotected == 1
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "Calls are not being saved, and a restart would lose them."

      - alert: McpttLeftDraining
        expr: mcptt_gateway_draining == 1
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "The node has turned new work away for an hour."

      - alert: McpttAuditLinesLost
        expr: increase(mcptt_gateway_audit_lines_lost_total[5m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "Audit lines are being lost. Look at the disk."

      - alert: McpttPanicked
        expr: increase(mcptt_gateway_panics_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "An internal fault was contained. Please report it, with the log."
