apiVersion: v1
kind: Namespace
metadata:
  name: bdf
  labels:
    pod-security.kubernetes.io/enforce: restricted
