apiVersion: batch/v1
kind: CronJob
metadata:
  name: lightcone-backup
spec:
  schedule: "17 3 * * *"
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 3
      # A job that never ends would keep all later ones from starting.
      activeDeadlineSeconds: 7200
      template:
        metadata:
          labels: {app.kubernetes.io/name: lightcone, app.kubernetes.io/component: backup}
        spec:
          restartPolicy: Never
          automountServiceAccountToken: false
          enableServiceLinks: false
          securityContext:
            runAsNonRoot: true
            runAsUser: 7400
            runAsGroup: 7400
            fsGroup: 7400
            fsGroupChangePolicy: OnRootMismatch
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: backup
              image: lightcone
              imagePullPolicy: IfNotPresent
              command: [bash, /scripts/back-up, /backups]
              env:
                - {name: KEEP, value: "7"}
                - {name: NAMESPACE, valueFrom: {fieldRef: {fieldPath: metadata.namespace}}}
                - {name: KV_ENDPOINTS, value: "lightcone.$(NAMESPACE).svc.cluster.local:7400"}
                - {name: KV_TIMEOUT, value: 30s}
                - {name: KV_TLS_CA, value: /secrets/ca.crt}
                - {name: KV_TOKEN_FILE, value: /secrets/admin.token}
              resources:
                requests: {cpu: 100m, memory: 64Mi}
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: {drop: [ALL]}
              volumeMounts:
                - {name: backups, mountPath: /backups}
                - {name: secrets, mountPath: /secrets, readOnly: true}
                - {name: scripts, mountPath: /scripts, readOnly: true}
          volumes:
            - {name: backups, persistentVolumeClaim: {claimName: lightcone-backups}}
            - {name: secrets, secret: {secretName: lightcone-backup, defaultMode: 0440}}
            - {name: scripts, configMap: {name: lightcone-scripts}}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: lightcone-backups
spec:
  accessModes: [ReadWriteOnce]
  resources: {requests: {storage: 20Gi}}
