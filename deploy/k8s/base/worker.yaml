# The coordinator polls this name for the address of every ready pod.
apiVersion: v1
kind: Service
metadata:
  name: bdf-worker
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: bdf, app.kubernetes.io/component: worker}
  ports:
    - {name: grpc, port: 7001, targetPort: grpc}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: bdf-worker
spec:
  replicas: 3
  selector:
    matchLabels: {app.kubernetes.io/name: bdf, app.kubernetes.io/component: worker}
  template:
    metadata:
      labels: {app.kubernetes.io/name: bdf, app.kubernetes.io/component: worker}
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
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: bdf, app.kubernetes.io/component: worker}
      containers:
        - name: worker
          image: bdf
          args:
            - worker
            - --listen=:7001
            - --monitor=:9090
            - --tls=/tls
            - --memory=2560MiB
          env:
            - {name: GOMEMLIMIT, value: 3584MiB}
          ports:
            - {name: grpc, containerPort: 7001}
            - {name: monitor, containerPort: 9090}
          # A round lasts as long as its slowest worker, so each has its cores to itself.
          resources:
            requests: {cpu: "4", memory: 4Gi}
            limits: {cpu: "4", memory: 4Gi}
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
            - {name: tls, mountPath: /tls, readOnly: true}
      volumes:
        - name: tls
          secret: {secretName: bdf-worker-tls, defaultMode: 0440}
---
# Each loss has shards sent again, so a drain takes one worker at a time.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: bdf-worker
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: bdf, app.kubernetes.io/component: worker}
