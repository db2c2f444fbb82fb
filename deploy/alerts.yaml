# Prometheus alert rules: list this file under `rule_files`. Scrape kv-audit --follow as the job
# lightcone-auditor. docs/auditing/following.md says what to do about the auditor's alerts.
groups:
  - name: lightcone-auditor
    rules:
      - alert: LightconeViolation
        expr: lightcone_audit_violation == 1
        labels: {severity: critical}
        annotations:
          summary: The audit found a violation. The auditor's page has the evidence.

      # A pause or a restart can open a hole, which the replica fills when it returns.
      - alert: LightconeAuditHole
        expr: lightcone_audit_hole == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: A part of the run could not be checked. The auditor's page names it.

      - alert: LightconeAuditLag
        expr: lightcone_audit_lag_seconds > 60
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The audit is more than a minute behind the collector.

      - alert: LightconeAuditReplicaSilent
        expr: lightcone_audit_replica_silent == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: No trace comes from replica {{ $labels.replica }}, so its work is not audited.

      - alert: LightconeAuditStateNotSaved
        expr: lightcone_audit_state_save_failed == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The auditor cannot write its state. Its log says why.

      - alert: LightconeAuditorDown
        expr: up{job="lightcone-auditor"} == 0 or absent(up{job="lightcone-auditor"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The auditor does not answer, so a violation would go unnoticed.

  - name: lightcone-replicas
    rules:
      - alert: LightconeReplicasDiffer
        expr: lightcone_diverged_peers > 0
        labels: {severity: critical}
        annotations:
          summary: This replica's raft store differs from another's.

      - alert: LightconeDiskLow
        expr: lightcone_disk_low == 1 and lightcone_disk_full == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: This replica's disk is running low. Make room before writes are refused.

      - alert: LightconeDiskFull
        expr: lightcone_disk_full == 1
        labels: {severity: critical}
        annotations:
          summary: This replica's disk is full, so it refuses writes. Delete keys, or make room.
