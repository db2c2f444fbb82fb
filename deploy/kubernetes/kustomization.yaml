# Three replicas, a collector, an auditor and a nightly backup. See docs/operating/kubernetes.md.
#
#   deploy/make-certs --kubernetes
#   kubectl apply -k deploy/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

# The certificates name it too.
namespace: lightcone

resources: [namespace.yaml, replicas.yaml, services.yaml, audit.yaml, backup.yaml]

images:
  - {name: lightcone, newName: lightcone, newTag: latest}

replicas:
  - {name: lightcone, count: 3}

configMapGenerator:
  - name: lightcone-scripts
    files: [start-replica, back-up]

# A Secret's name ends in a hash of its files, so a new certificate starts a rolling update.
# None holds the authority's key.
secretGenerator:
  - name: lightcone-replica
    files:
      - certs/ca.crt
      - certs/tokens
      - certs/admin.token
      - tls.crt=certs/replica-any.crt
      - tls.key=certs/replica-any.key
  - name: lightcone-collector
    files: [certs/ca.crt, certs/tokens, tls.crt=certs/collector.crt, tls.key=certs/collector.key]
  - name: lightcone-auditor
    files: [certs/ca.crt, certs/tokens, tls.crt=certs/auditor.crt, tls.key=certs/auditor.key]
  - name: lightcone-backup
    files: [certs/ca.crt, certs/admin.token]
