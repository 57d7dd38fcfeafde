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
