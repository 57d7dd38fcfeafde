# For `promtool test rules`. Each rule fires on the node "bad", and none on "good".
rule_files: [../../../packaging/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - { series: 'up{instance="good"}', values: 1x70 }
      - { series: 'up{instance="bad"}', values: 1x60 0x10 }
      - { series: 'mcptt_gateway_build_info{instance="good"}', values: 1x70 }
      - { series: 'mcptt_gateway_build_info{instance="bad"}', values: 1x60 stale }
      - { series: 'mcptt_gateway_decisions_total{instance="good",verdict="allowed",priority="emergency"}', values: 0+100x70 }
      - { series: 'mcptt_gateway_decisions_total{instance="bad",verdict="allowed",priority="emergency"}', values: 0+1x70 }
      - { series: 'mcptt_gateway_decisions_total{instance="good",verdict="refused",priority="normal",reason="policy"}', values: 0+1x70 }
      - { series: 'mcptt_gateway_decisions_total{instance="bad",verdict="refused",priority="normal",reason="policy"}', values: 0+1x70 }
      - { series: 'mcptt_gateway_decisions_total{instance="good",verdict="refused",priority="emergency",reason="policy"}', values: 1x70 }
      - { series: 'mcptt_gateway_decisions_total{instance="bad",verdict="refused",priority="emergency",reason="policy"}', values: _x68 1 1 1 }
      - { series: 'mcptt_gateway_decisions_total{instance="good",verdict="refused",reason="integrity"}', values: 1x70 }
      - { series: 'mcptt_gateway_decisions_total{instance="bad",verdict="refused",reason="integrity"}', values: 1x68 2 2 }
      - { series: 'mcptt_gateway_decisions_total{instance="good",verdict="refused",reason="leak"}', values: 1x70 }
      - { series: 'mcptt_gateway_decisions_total{instance="bad",verdict="refused",reason="leak"}', values: _x68 1 1 1 }
      - { series: 'mcptt_gateway_next_hop_up{instance="good",side="fire",address="a"}', values: 1x70 }
      - { series: 'mcptt_gateway_next_hop_up{instance="bad",side="fire",address="a"}', values: 0x70 }
      - { series: 'mcptt_gateway_next_hop_up{instance="good",side="local",address="b"}', values: 1x70 }
      - { series: 'mcptt_gateway_next_hop_up{instance="bad",side="local",address="b"}', values: 0x70 }
      - { series: 'mcptt_gateway_next_hop_up{instance="good",side="local",address="c"}', values: 1x70 }
      - { series: 'mcptt_gateway_next_hop_up{instance="bad",side="local",address="c"}', values: 1x70 }
      - { series: 'mcptt_gateway_shed_requests_total{instance="good"}', values: 5x70 }
      - { series: 'mcptt_gateway_shed_requests_total{instance="bad"}', values: 0+1x70 }
      - { series: 'mcptt_gateway_border_seconds_bucket{instance="good",le="0.01"}', values: 0+100x70 }
      - { series: 'mcptt_gateway_border_seconds_bucket{instance="bad",le="0.01"}', values: 0+90x70 }
      - { series: 'mcptt_gateway_border_seconds_bucket{instance="good",le="0.1"}', values: 0+100x70 }
      - { series: 'mcptt_gateway_border_seconds_bucket{instance="bad",le="0.1"}', values: 0+100x70 }
      - { series: 'mcptt_gateway_border_seconds_bucket{instance="good",le="+Inf"}', values: 0+100x70 }
      - { series: 'mcptt_gateway_border_seconds_bucket{instance="bad",le="+Inf"}', values: 0+100x70 }
      - { series: 'mcptt_gateway_media_ports{instance="good"}', values: 0x70 }
      - { series: 'mcptt_gateway_media_ports{instance="bad"}', values: 100x70 }
      - { series: 'mcptt_gateway_media_ports_used{instance="good"}', values: 0x70 }
      - { series: 'mcptt_gateway_media_ports_used{instance="bad"}', values: 95x70 }
      - { series: 'mcptt_gateway_key_expiry_timestamp_seconds{instance="good"}', values: 1300000x70 }
      - { series: 'mcptt_gateway_key_expiry_timestamp_seconds{instance="bad"}', values: 1200000x70 }
      - { series: 'mcptt_gateway_certificate_expiry_timestamp_seconds{instance="good"}', values: 2600000x70 }
      - { series: 'mcptt_gateway_certificate_expiry_timestamp_seconds{instance="bad"}', values: 2500000x70 }
      - { series: 'mcptt_gateway_last_reload_ok{instance="good"}', values: 1x70 }
      - { series: 'mcptt_gateway_last_reload_ok{instance="bad"}', values: 0x70 }
      - { series: 'mcptt_gateway_state_unprotected{instance="good"}', values: 0x70 }
      - { series: 'mcptt_gateway_state_unprotected{instance="bad"}', values: 1x70 }
      - { series: 'mcptt_gateway_draining{instance="good"}', values: 0x30 1x40 }
      - { series: 'mcptt_gateway_draining{instance="bad"}', values: 1x70 }
      - { series: 'mcptt_gateway_audit_lines_lost_total{instance="good"}', values: 7x70 }
      - { series: 'mcptt_gateway_audit_lines_lost_total{instance="bad"}', values: 0+1x70 }
      - { series: 'mcptt_gateway_panics_total{instance="good"}', values: 1x70 }
      - { series: 'mcptt_gateway_panics_total{instance="bad"}', values: 0x65 1x5 }
      - { series: 'mcptt_gateway_degraded{instance="good",part="configuration"}', values: 0x70 }
      - { series: 'mcptt_gateway_degraded{instance="bad",part="configuration"}', values: 0x69 1 }
      - { series: 'mcptt_gateway_degraded{instance="good",part="saved-keys"}', values: 0x70 }
      - { series: 'mcptt_gateway_degraded{instance="bad",part="saved-keys"}', values: 0x69 1 }
      - { series: 'mcptt_gateway_degraded{instance="good",part="state"}', values: 0x69 1 }
      - { series: 'mcptt_gateway_degraded{instance="bad",part="state"}', values: 1x70 }
    promql_expr_test:
      - expr: count by (instance) (count by (instance, alertname) (ALERTS{alertstate="firing"}))
        eval_time: 70m
        exp_samples: [{ labels: '{instance="bad"}', value: 20 }]
