apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: bdf-worker
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: bdf, app.kubernetes.io/component: worker}
  # A worker calls nobody.
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: bdf, app.kubernetes.io/component: coordinator}
      ports:
        - {port: 7001}
    - from:
        - namespaceSelector:
            matchLabels: {bdf-monitoring: "true"}
      ports:
        - {port: 9090}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: bdf-coordinator
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: bdf, app.kubernetes.io/component: coordinator}
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: {bdf-client: "true"}
      ports:
        - {port: 7000}
    - from:
        - namespaceSelector:
            matchLabels: {bdf-monitoring: "true"}
      ports:
        - {port: 9090}
  egress:
    - to:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: bdf, app.kubernetes.io/component: worker}
      ports:
        - {port: 7001}
    # DNS may go to any address. NodeLocal DNSCache is on the node's own network,
    # which no pod selector matches, and its address differs between clusters.
    - ports:
        - {port: 53, protocol: UDP}
        - {port: 53, protocol: TCP}
