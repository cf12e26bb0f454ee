# `deploy/k8s/job result` reads the claim through this pod, since bdf's image has no shell.
apiVersion: v1
kind: Pod
metadata:
  name: bdf-job-reader
  namespace: bdf
  # These bring it under the Job's NetworkPolicy.
  labels: {app.kubernetes.io/name: bdf-job, app.kubernetes.io/component: coordinator}
spec:
  restartPolicy: Never
  terminationGracePeriodSeconds: 1
  automountServiceAccountToken: false
  enableServiceLinks: false
  securityContext:
    runAsNonRoot: true
    runAsUser: 65532
    runAsGroup: 65532
    seccompProfile: {type: RuntimeDefault}
  containers:
    - name: reader
      image: busybox:1.37
      command: [sleep, "600"]
      resources:
        requests: {cpu: 10m, memory: 32Mi}
        limits: {memory: 32Mi}
      securityContext:
        allowPrivilegeEscalation: false
        readOnlyRootFilesystem: true
        capabilities: {drop: [ALL]}
      volumeMounts:
        - {name: store, mountPath: /store, readOnly: true}
  volumes:
    - name: store
      persistentVolumeClaim: {claimName: bdf-job-store}
