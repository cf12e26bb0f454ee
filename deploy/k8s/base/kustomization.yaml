apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: bdf
resources:
  - coordinator.yaml
  - worker.yaml
  - network-policy.yaml
images:
  # Set newName and newTag to wherever you pushed the image.
  - name: bdf
    newTag: latest
# `bdf certs deploy/k8s/base/tls` writes these, and git ignores them. The names
# stay fixed, so renewed certificates reach running pods without a restart.
generatorOptions:
  disableNameSuffixHash: true
secretGenerator:
  - name: bdf-coordinator-tls
    type: kubernetes.io/tls
    files: [tls/coordinator/tls.crt, tls/coordinator/tls.key, tls/coordinator/ca.crt, tls/coordinator/revoked.txt]
  - name: bdf-worker-tls
    type: kubernetes.io/tls
    files: [tls/worker/tls.crt, tls/worker/tls.key, tls/worker/ca.crt]
