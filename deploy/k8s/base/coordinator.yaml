apiVersion: v1
kind: Service
metadata:
  name: bdf-coordinator
spec:
  selector: {app.kubernetes.io/name: bdf, app.kubernetes.io/component: coordinator}
  ports:
    - {name: grpc, port: 7000, targetPort: grpc}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: bdf-coordinator
spec:
  # One process owns the store. After a restart it continues every unfinished run.
  replicas: 1
  serviceName: bdf-coordinator
  persistentVolumeClaimRetentionPolicy: {whenDeleted: Retain, whenScaled: Retain}
  selector:
    matchLabels: {app.kubernetes.io/name: bdf, app.kubernetes.io/component: coordinator}
  template:
    metadata:
      labels: {app.kubernetes.io/name: bdf, app.kubernetes.io/component: coordinator}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: coordinator
          image: bdf
          args:
            - coordinator
            - --listen=:7000
            - --monitor=:9090
            - --tls=/tls
            - --workers=dns:///bdf-worker:7001
            - --worker-wait=15m
            # Twice --max-runs may be computed at once. Keep their memory within GOMEMLIMIT.
            - --max-runs=4
            - --max-run-memory=768MiB
            # The audit log is part of this log, and a higher level would leave out the calls that succeed.
            - --log-level=info
            # Runs hold patient data, and are kept for ever without this.
            # - --retention=30d
          env:
            # Commands run by `kubectl exec` get this too, in place of the image's.
            - {name: BDF_STORE, value: /store/runs}
            - {name: GOMEMLIMIT, value: 7168MiB}
          ports:
            - {name: grpc, containerPort: 7000}
            - {name: monitor, containerPort: 9090}
          resources:
            requests: {cpu: "1", memory: 4Gi}
            limits: {memory: 8Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          # gRPC probes cannot present a certificate, so these use the plain port.
          # /healthz also fails for expired certificates, which no restart would mend.
          startupProbe:
            httpGet: {path: /livez, port: monitor}
            periodSeconds: 2
            failureThreshold: 150
          readinessProbe:
            httpGet: {path: /healthz, port: monitor}
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /livez, port: monitor}
            timeoutSeconds: 5
            failureThreshold: 6
          volumeMounts:
            - {name: store, mountPath: /store}
            - {name: tls, mountPath: /tls, readOnly: true}
      volumes:
        - name: tls
          secret: {secretName: bdf-coordinator-tls, defaultMode: 0440}
  volumeClaimTemplates:
    # This must be a block device. bbolt is not safe on a network file system.
    - metadata:
        name: store
      spec:
        accessModes: [ReadWriteOncePod]
        resources:
          requests: {storage: 100Gi}
