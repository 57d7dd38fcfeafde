# promtool's clock starts at 0. The list ends after 2 days and 10 minutes, the certificate after 30 days and 10 minutes.
rule_files: [../../../packaging/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - series: mcptt_gateway_certificate_expiry_timestamp_seconds{side="fire",kind="crl"}
        values: 173400x20
      - series: mcptt_gateway_certificate_expiry_timestamp_seconds{side="fire",kind="peer"}
        values: 2592600x20
    alert_rule_test:
      - { eval_time: 5m, alertname: McpttCertificateExpires, exp_alerts: [] }
      - { eval_time: 5m, alertname: McpttRevocationListExpires, exp_alerts: [] }
      - eval_time: 15m
        alertname: McpttCertificateExpires
        exp_alerts:
          - exp_labels: { severity: warning, side: fire, kind: peer }
            exp_annotations: { summary: "A certificate (peer) of fire runs out within 30 days." }
      - eval_time: 15m
        alertname: McpttRevocationListExpires
        exp_alerts:
          - exp_labels: { severity: warning, side: fire, kind: crl }
            exp_annotations: { summary: "The revocation list of fire runs out within 2 days." }
  # The keys from the KMS end after 7 days and 10 minutes, and are revoked after 20 minutes.
  - interval: 1m
    input_series:
      - series: mcptt_gateway_key_expiry_timestamp_seconds{side="local",kind="kms"}
        values: 605400x19 0x10
    alert_rule_test:
      - { eval_time: 5m, alertname: McpttKeyExpires, exp_alerts: [] }
      - { eval_time: 5m, alertname: McpttKmsKeyExpires, exp_alerts: [] }
      - { eval_time: 15m, alertname: McpttKmsKeyMissing, exp_alerts: [] }
      - eval_time: 15m
        alertname: McpttKmsKeyExpires
        exp_alerts:
          - exp_labels: { severity: warning, side: local, kind: kms }
            exp_annotations: { summary: "The keys from the KMS run out within 7 days." }
      - eval_time: 25m
        alertname: McpttKmsKeyMissing
        exp_alerts:
          - exp_labels: { severity: critical, side: local, kind: kms }
            exp_annotations: { summary: "There is no current key from the KMS, so no new CSK can be learnt. Run status." }
