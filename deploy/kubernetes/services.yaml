# Names the pod, ready or not, so that Prometheus still scrapes a node in trouble.
apiVersion: v1
kind: Service
metadata:
  name: bcube
  labels:
    app.kubernetes.io/name: bcube
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: bcube
  ports:
    - {name: rpc, port: 8545, targetPort: rpc}
---
# For the other validators. A syncing node is unready, and needs them to become ready.
apiVersion: v1
kind: Service
metadata:
  name: bcube-peers
  labels:
    app.kubernetes.io/name: bcube
spec:
  type: LoadBalancer
  publishNotReadyAddresses: true
  # Keeps the callers' addresses, by which the node limits handshakes.
  externalTrafficPolicy: Local
  selector:
    app.kubernetes.io/name: bcube
  ports:
    - {name: peers, port: 30303, targetPort: peers}
---
# For clients in the cluster, while the node is live.
apiVersion: v1
kind: Service
metadata:
  name: bcube-rpc
  labels:
    app.kubernetes.io/name: bcube
spec:
  selector:
    app.kubernetes.io/name: bcube
  ports:
    - {name: rpc, port: 8545, targetPort: rpc}
