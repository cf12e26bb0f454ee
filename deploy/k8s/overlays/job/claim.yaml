# Every Job keeps its run and its result here. This is in no kustomization, so that `kubectl delete -k` leaves it.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: bdf-job-store
  namespace: bdf
spec:
  accessModes: [ReadWriteOncePod]
  resources:
    requests: {storage: 100Gi}
