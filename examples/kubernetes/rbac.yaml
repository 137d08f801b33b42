# All that the provisioner needs. Only the first role holds across the cluster.
# Bind the others in each tenant's namespace, as docs/how-to/kubernetes.md shows.
apiVersion: v1
kind: Namespace
metadata:
  name: dpos-market
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: provisioner
  namespace: dpos-market
---
# Reading all its own quotas in one request.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: dpos-market-read
rules:
  - apiGroups: [""]
    resources: [resourcequotas]
    resourceNames: [dpos-market]
    verbs: [list]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: dpos-market-read
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: dpos-market-read
subjects:
  - kind: ServiceAccount
    name: provisioner
    namespace: dpos-market
---
# Keeping its own quota, and naming the pods that outlive a slice.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: dpos-market-provide
rules:
  - apiGroups: [""]
    resources: [resourcequotas]
    resourceNames: [dpos-market]
    verbs: [create, patch, delete]
  - apiGroups: [""]
    resources: [pods]
    verbs: [list]
---
# Only for `evict = true`.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: dpos-market-evict
rules:
  - apiGroups: [""]
    resources: [pods/eviction]
    verbs: [create]
