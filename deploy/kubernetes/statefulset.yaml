# One operator's node. It needs the ConfigMap bcube-config and the Secrets bcube-keys and bcube-password:
# see docs/deploying.md.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: bcube
  labels:
    app.kubernetes.io/name: bcube
spec:
  # Never more: a key that runs twice signs two blocks for a slot.
  replicas: 1
  # The default policy would not update a pod that is unready, as a frozen node is.
  podManagementPolicy: Parallel
  serviceName: bcube
  selector:
    matchLabels:
      app.kubernetes.io/name: bcube
  template:
    metadata:
      labels:
        app.kubernetes.io/name: bcube
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      initContainers:
        # A Secret's files belong to root, and the group can read them. The node gets copies, in memory, that are its own.
        - name: prepare-home
          image: bcube:0.1.0
          command:
            - sh
            - -euc
            - |
              umask 077
              mkdir -p /run/bcube/keys
              install -m 600 /mnt/keys/*.key /run/bcube/keys
              install -m 600 /mnt/password/password /run/bcube
              install -m 644 /mnt/config/config.toml /mnt/config/genesis.json /var/lib/bcube
              ln -sfT /run/bcube/keys /var/lib/bcube/keys
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          resources:
            requests: {cpu: 100m, memory: 64Mi}
            limits: {memory: 64Mi}
          volumeMounts:
            - {name: home, mountPath: /var/lib/bcube}
            - {name: private, mountPath: /run/bcube}
            - {name: config, mountPath: /mnt/config, readOnly: true}
            - {name: keys, mountPath: /mnt/keys, readOnly: true}
            - {name: password, mountPath: /mnt/password, readOnly: true}
      containers:
        - name: node
          image: bcube:0.1.0
          args: [node, --home, /var/lib/bcube, --password-file, /run/bcube/password, --log-format, json]
          ports:
            - {name: peers, containerPort: 30303}
            - {name: rpc, containerPort: 8545}
          # Without --fail, any answer passes. A restart mends neither syncing, nor a freeze, nor too many clients.
          startupProbe:
            exec:
              command: [curl, --silent, --show-error, --max-time, "5", "http://127.0.0.1:8545/health"]
            periodSeconds: 5
            timeoutSeconds: 6
            # Half an hour, since a large database may need repair after a crash.
            failureThreshold: 360
          livenessProbe:
            exec:
              command: [curl, --silent, --show-error, --max-time, "5", "http://127.0.0.1:8545/health"]
            periodSeconds: 20
            timeoutSeconds: 6
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /health, port: rpc}
            periodSeconds: 5
            timeoutSeconds: 3
            failureThreshold: 2
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          # No CPU limit: throttling makes steps late, and a late node counts as faulty.
          resources:
            requests: {cpu: "2", memory: 2Gi}
            limits: {memory: 2Gi}
          volumeMounts:
            - {name: home, mountPath: /var/lib/bcube}
            # Read-only, or a key that was made here would be lost with the pod.
            - {name: private, mountPath: /run/bcube, readOnly: true}
      volumes:
        - name: private
          emptyDir: {medium: Memory, sizeLimit: 1Mi}
        - name: config
          configMap: {name: bcube-config}
        # 256 is mode 0400.
        - name: keys
          secret: {secretName: bcube-keys, defaultMode: 256}
        - name: password
          secret: {secretName: bcube-password, defaultMode: 256}
  volumeClaimTemplates:
    - metadata:
        name: home
      spec:
        # No second pod can mount it, even on the same host.
        accessModes: [ReadWriteOncePod]
        resources:
          requests:
            storage: 100Gi
