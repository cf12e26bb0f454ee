# One analysis on the worker pool, with no standing coordinator.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: bdf
resources:
  - ../../base
  - job.yaml
images:
  # Set this as in the base. Workers must run the same release.
  - name: bdf
    newTag: latest
patches:
  - patch: |
      {$patch: delete, apiVersion: apps/v1, kind: StatefulSet, metadata: {name: bdf-coordinator, namespace: bdf}}
  - patch: |
      {$patch: delete, apiVersion: v1, kind: Service, metadata: {name: bdf-coordinator, namespace: bdf}}
