# This is in no kustomization, so that `kubectl delete -k` leaves it, and the claims in it.
apiVersion: v1
kind: Namespace
metadata:
  name: bdf
  labels:
    pod-security.kubernetes.io/enforce: restricted
