# The base without its coordinator. It has other names and labels, so a Job leaves a standing service alone.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../../../base
nameSuffix: -job
labels:
  - pairs: {app.kubernetes.io/name: bdf-job}
    includeSelectors: true
patches:
  - patch: |
      {$patch: delete, apiVersion: apps/v1, kind: StatefulSet, metadata: {name: bdf-coordinator, namespace: bdf}}
  - patch: |
      {$patch: delete, apiVersion: v1, kind: Service, metadata: {name: bdf-coordinator, namespace: bdf}}
