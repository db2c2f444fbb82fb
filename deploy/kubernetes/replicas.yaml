apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: lightcone
spec:
  serviceName: lightcone-peers
  # No founder is ready until all three have met.
  podManagementPolicy: Parallel
  # Time for the others to learn a new pod's address, before an update stops the next.
  minReadySeconds: 30
  selector:
    matchLabels: {app.kubernetes.io/name: lightcone, app.kubernetes.io/component: replica}
  template:
    metadata:
      labels: {app.kubernetes.io/name: lightcone, app.kubernetes.io/component: replica}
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
      # A replica may need 30 s to hand over and to send the rest of its trace.
      terminationGracePeriodSeconds: 45
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels: {app.kubernetes.io/name: lightcone, app.kubernetes.io/component: replica}
      topologySpreadConstraints:
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: lightcone, app.kubernetes.io/component: replica}
      containers:
        - name: replica
          image: lightcone
          imagePullPolicy: IfNotPresent
          command: [bash, /scripts/start-replica]
          args:
            - --token-file=/secrets/tokens
            - --collector=lightcone-audit.$(DOMAIN):7500
            - --etcd-listen=0.0.0.0:2379
            - --etcd-advertise=https://$(POD).lightcone-peers.$(DOMAIN):2379
            - --resp-listen=0.0.0.0:6379
            - --http-listen=0.0.0.0:9400
          env:
            - {name: POD, valueFrom: {fieldRef: {fieldPath: metadata.name}}}
            - {name: NAMESPACE, valueFrom: {fieldRef: {fieldPath: metadata.namespace}}}
            - {name: DOMAIN, value: $(NAMESPACE).svc.cluster.local}
            - {name: KV_TLS_CA, value: /secrets/ca.crt}
            - {name: KV_TLS_CERT, value: /secrets/tls.crt}
            - {name: KV_TLS_KEY, value: /secrets/tls.key}
            # For kv-cli, in start-replica and under `kubectl exec`.
            - {name: KV_ENDPOINTS, value: "lightcone.$(DOMAIN):7400"}
            - {name: KV_TOKEN_FILE, value: /secrets/admin.token}
          ports:
            - {name: native, containerPort: 7400}
            - {name: etcd, containerPort: 2379}
            - {name: redis, containerPort: 6379}
            - {name: metrics, containerPort: 9400}
          # /livez answers only once the data directory is recovered.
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
            periodSeconds: 2
            timeoutSeconds: 2
          lifecycle:
            # It serves on while the Services stop sending it new connections.
            preStop: {exec: {command: [sleep, "5"]}}
          resources:
            requests: {cpu: 500m, memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: secrets, mountPath: /secrets, readOnly: true}
            - {name: scripts, mountPath: /scripts, readOnly: true}
      volumes:
        - {name: secrets, secret: {secretName: lightcone-replica, defaultMode: 0440}}
        - {name: scripts, configMap: {name: lightcone-scripts}}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources: {requests: {storage: 10Gi}}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: lightcone
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: lightcone, app.kubernetes.io/component: replica}
