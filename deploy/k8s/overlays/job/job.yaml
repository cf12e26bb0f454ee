apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: bdf-job-store
spec:
  accessModes: [ReadWriteOncePod]
  resources:
    requests: {storage: 100Gi}
---
# It reads analysis.yaml and its tables from the claim bdf-data, which you provide.
apiVersion: batch/v1
kind: Job
metadata:
  name: bdf-fit
spec:
  # With --run, a replacement pod continues where the last one stopped.
  backoffLimit: 6
  podReplacementPolicy: Failed
  podFailurePolicy:
    rules:
      - action: FailJob # bad input will not get better
        onExitCodes: {operator: In, values: [2]}
      - action: Ignore
        onPodConditions: [{type: DisruptionTarget, status: "True"}]
  template:
    metadata:
      labels: {app.kubernetes.io/name: bdf, app.kubernetes.io/component: coordinator}
    spec:
      restartPolicy: Never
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
        - name: fit
          image: bdf
          args:
            - fit
            - /data/analysis.yaml
            - --json
            - --run=job
            # Results and errors quote the tables, so they stay out of the log: see docs/security.md.
            - --private-dir=/store/output
            - --tls=/tls
            - --store=/store/runs
            - --workers=dns:///bdf-worker:7001
            - --worker-wait=15m
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data, readOnly: true}
            - {name: store, mountPath: /store}
            - {name: tls, mountPath: /tls, readOnly: true}
      volumes:
        - name: data
          persistentVolumeClaim: {claimName: bdf-data, readOnly: true}
        - name: store
          persistentVolumeClaim: {claimName: bdf-job-store}
        - name: tls
          secret: {secretName: bdf-coordinator-tls, defaultMode: 0440}
