# The collector and the auditor share a pod, since the auditor reads the collector's volume.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: lightcone-audit
spec:
  serviceName: lightcone-audit
  replicas: 1
  selector:
    matchLabels: {app.kubernetes.io/name: lightcone, app.kubernetes.io/component: audit}
  template:
    metadata:
      labels: {app.kubernetes.io/name: lightcone, app.kubernetes.io/component: audit}
    spec:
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
        - name: collector
          image: lightcone
          imagePullPolicy: IfNotPresent
          command: [kv-collector]
          args: [--listen=0.0.0.0:7500, --dir=/data/traces, --http-listen=0.0.0.0:9400]
          env:
            - {name: KV_TLS_CA, value: /secrets/ca.crt}
            - {name: KV_TLS_CERT, value: /secrets/tls.crt}
            - {name: KV_TLS_KEY, value: /secrets/tls.key}
            - {name: KV_TOKEN_FILE, value: /secrets/tokens}
          ports:
            - {name: traces, containerPort: 7500}
            - {name: metrics, containerPort: 9400}
          startupProbe:
            httpGet: {scheme: HTTPS, port: metrics, path: /livez}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 300
          livenessProbe:
            httpGet: {scheme: HTTPS, port: metrics, path: /livez}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {scheme: HTTPS, port: metrics, path: /readyz}
            timeoutSeconds: 2
          resources:
            requests: {cpu: 100m, memory: 256Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: collector-secrets, mountPath: /secrets, readOnly: true}
        - name: auditor
          image: lightcone
          imagePullPolicy: IfNotPresent
          command: [kv-audit]
          args:
            - --follow=/data/traces
            - --state=/data/audit-state
            - --prune=24h
            - --http-listen=0.0.0.0:9410
          env:
            - {name: KV_TLS_CA, value: /secrets/ca.crt}
            - {name: KV_TLS_CERT, value: /secrets/tls.crt}
            - {name: KV_TLS_KEY, value: /secrets/tls.key}
            - {name: KV_TOKEN_FILE, value: /secrets/tokens}
          ports:
            - {name: auditor, containerPort: 9410}
          startupProbe:
            httpGet: {scheme: HTTPS, port: auditor, path: /livez}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 300
          livenessProbe:
            httpGet: {scheme: HTTPS, port: auditor, path: /livez}
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            requests: {cpu: 250m, memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: auditor-secrets, mountPath: /secrets, readOnly: true}
      volumes:
        - {name: collector-secrets, secret: {secretName: lightcone-collector, defaultMode: 0440}}
        - {name: auditor-secrets, secret: {secretName: lightcone-auditor, defaultMode: 0440}}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources: {requests: {storage: 50Gi}}
---
apiVersion: v1
kind: Service
metadata:
  name: lightcone-audit
spec:
  clusterIP: None
  # Traces must reach the collector while the auditor is down, too.
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: lightcone, app.kubernetes.io/component: audit}
  ports:
    - {name: traces, port: 7500, targetPort: traces}
    - {name: metrics, port: 9400, targetPort: metrics}
    - {name: auditor, port: 9410, targetPort: auditor}
