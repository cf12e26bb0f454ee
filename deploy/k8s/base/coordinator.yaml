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
            - --store=/store/runs
            - --workers=dns:///bdf-worker:7001
            - --worker-wait=15m
          env:
            - {name: GOMEMLIMIT, value: 3GiB}
          ports:
            - {name: grpc, containerPort: 7000}
            - {name: monitor, containerPort: 9090}
          resources:
            requests: {cpu: "1", memory: 4Gi}
            limits: {memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          # gRPC probes cannot present a certificate, so these use the plain port.
          startupProbe:
            httpGet: {path: /healthz, port: monitor}
            periodSeconds: 2
            failureThreshold: 150
          readinessProbe:
            httpGet: {path: /healthz, port: monitor}
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /healthz, port: monitor}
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
