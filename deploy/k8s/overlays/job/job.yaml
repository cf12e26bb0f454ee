# It reads analysis.yaml and its tables from the claim bdf-data, which you provide.
apiVersion: batch/v1
kind: Job
metadata:
  name: bdf-fit
spec:
  # The Job then goes, with its pod and the workers that it owns. Its result stays on the claim.
  ttlSecondsAfterFinished: 600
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
      labels: {app.kubernetes.io/name: bdf-job, app.kubernetes.io/component: coordinator}
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        # OnRootMismatch would pass over files that were added since the last Job.
        fsGroupChangePolicy: Always
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: fit
          image: bdf
          args:
            - fit
            - /data/analysis.yaml
            - --json
            - --run=$(RUN)
            # Results and errors quote the tables, so they stay out of the log: see docs/security.md.
            - --private-dir=/store/output/$(RUN)
            - --tls=/tls
            - --workers=dns:///bdf-worker-job:7001
            - --worker-wait=15m
          env:
            # Each Job is a new run, which all its pods share.
            - name: JOB_UID
              valueFrom:
                fieldRef: {fieldPath: "metadata.labels['batch.kubernetes.io/controller-uid']"}
            # To continue the run of an earlier Job, put its name here.
            - {name: RUN, value: $(JOB_UID)}
            - {name: BDF_STORE, value: /store/runs}
            - {name: GOMEMLIMIT, value: 1536MiB}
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
        # Only the mount is read-only, since fsGroup is not applied to a read-only volume.
        - name: data
          persistentVolumeClaim: {claimName: bdf-data}
        - name: store
          persistentVolumeClaim: {claimName: bdf-job-store}
        - name: tls
          secret: {secretName: bdf-coordinator-tls-job, defaultMode: 0440}
