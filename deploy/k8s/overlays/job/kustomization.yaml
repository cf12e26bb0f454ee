# One analysis on workers of its own, with no standing coordinator. deploy/k8s/job starts it.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: bdf
resources:
  - pool
  - job.yaml
images:
  # Set this as in the base. Workers must run the same release.
  - name: bdf
    newTag: latest
