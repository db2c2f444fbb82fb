# For `promtool test rules`: when each alert fires, and when it does not.
rule_files: [../../deploy/alerts.yaml]
tests:
  - name: a violation fires at once, and ends when it is acknowledged
    interval: 1m
    input_series:
      - {series: 'lightcone_audit_violation', values: 0 1 1 0}
    promql_expr_test:
      - expr: count(ALERTS{alertname="LightconeViolation", alertstate="firing"}) or vector(0)
        eval_time: 0m
        exp_samples: [{value: 0}]
      - expr: count(ALERTS{alertname="LightconeViolation", alertstate="firing"}) or vector(0)
        eval_time: 1m
        exp_samples: [{value: 1}]
      - expr: count(ALERTS{alertname="LightconeViolation", alertstate="firing"}) or vector(0)
        eval_time: 3m
        exp_samples: [{value: 0}]

  - name: a hole fires unless it is soon filled
    interval: 1m
    input_series:
      - {series: 'lightcone_audit_hole', values: 0 1 1 0 1 1 1 0}
    promql_expr_test:
      - expr: count(ALERTS{alertname="LightconeAuditHole", alertstate="firing"}) or vector(0)
        eval_time: 2m
        exp_samples: [{value: 0}]
      - expr: count(ALERTS{alertname="LightconeAuditHole", alertstate="firing"}) or vector(0)
        eval_time: 6m
        exp_samples: [{value: 1}]
      - expr: count(ALERTS{alertname="LightconeAuditHole", alertstate="firing"}) or vector(0)
        eval_time: 7m
        exp_samples: [{value: 0}]

  - name: lag fires only if it lasts
    interval: 1m
    input_series:
      - {series: 'lightcone_audit_lag_seconds', values: 90 90 0 0 0 0 90x6}
    promql_expr_test:
      - expr: count(ALERTS{alertname="LightconeAuditLag", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{value: 0}]
      - expr: count(ALERTS{alertname="LightconeAuditLag", alertstate="firing"}) or vector(0)
        eval_time: 11m
        exp_samples: [{value: 1}]

  - name: so does silence
    interval: 1m
    input_series:
      - {series: 'lightcone_audit_replica_silent{replica="2"}', values: 1x6}
      - {series: 'lightcone_audit_replica_silent{replica="3"}', values: 0x6}
    promql_expr_test:
      - expr: count(ALERTS{alertname="LightconeAuditReplicaSilent", alertstate="firing"}) or vector(0)
        eval_time: 4m
        exp_samples: [{value: 0}]
      - expr: count(ALERTS{alertname="LightconeAuditReplicaSilent", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{value: 1}]

  - name: the state cannot be saved
    interval: 1m
    input_series:
      - {series: 'lightcone_audit_state_save_failed', values: 1x5 0}
    promql_expr_test:
      - expr: count(ALERTS{alertname="LightconeAuditStateNotSaved", alertstate="firing"}) or vector(0)
        eval_time: 5m
        exp_samples: [{value: 1}]
      - expr: count(ALERTS{alertname="LightconeAuditStateNotSaved", alertstate="firing"}) or vector(0)
        eval_time: 6m
        exp_samples: [{value: 0}]

  - name: the auditor stops answering
    interval: 1m
    input_series:
      - {series: 'up{job="lightcone-auditor"}', values: 1x3 0x3}
    promql_expr_test:
      - expr: count(ALERTS{alertname="LightconeAuditorDown", alertstate="firing"}) or vector(0)
        eval_time: 3m
        exp_samples: [{value: 0}]
      - expr: count(ALERTS{alertname="LightconeAuditorDown", alertstate="firing"}) or vector(0)
        eval_time: 6m
        exp_samples: [{value: 1}]

  - name: nobody scrapes an auditor
    interval: 1m
    input_series:
      - {series: 'up{job="lightcone"}', values: 1x3}
    promql_expr_test:
      - expr: count(ALERTS{alertname="LightconeAuditorDown", alertstate="firing"}) or vector(0)
        eval_time: 3m
        exp_samples: [{value: 1}]

  - name: the replicas differ
    interval: 1m
    input_series:
      - {series: 'lightcone_diverged_peers', values: 0 1}
    promql_expr_test:
      - expr: count(ALERTS{alertname="LightconeReplicasDiffer", alertstate="firing"}) or vector(0)
        eval_time: 0m
        exp_samples: [{value: 0}]
      - expr: count(ALERTS{alertname="LightconeReplicasDiffer", alertstate="firing"}) or vector(0)
        eval_time: 1m
        exp_samples: [{value: 1}]
