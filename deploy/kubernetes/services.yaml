# Gives each replica its name. They must find each other before any is ready.
apiVersion: v1
kind: Service
metadata:
  name: lightcone-peers
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: lightcone, app.kubernetes.io/component: replica}
  ports:
    - {name: native, port: 7400, targetPort: native}
    - {name: metrics, port: 9400, targetPort: metrics}
---
apiVersion: v1
kind: Service
metadata:
  name: lightcone
spec:
  selector: {app.kubernetes.io/name: lightcone, app.kubernetes.io/component: replica}
  ports:
    - {name: native, port: 7400, targetPort: native}
---
apiVersion: v1
kind: Service
metadata:
  name: lightcone-etcd
spec:
  selector: {app.kubernetes.io/name: lightcone, app.kubernetes.io/component: replica}
  ports:
    - {name: etcd, port: 2379, targetPort: etcd}
---
apiVersion: v1
kind: Service
metadata:
  name: lightcone-redis
spec:
  selector: {app.kubernetes.io/name: lightcone, app.kubernetes.io/component: replica}
  ports:
    - {name: redis, port: 6379, targetPort: redis}
