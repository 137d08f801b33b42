"""The driver that gives slices their compute, as one ResourceQuota in each tenant's namespace.

driver      What the loop calls. It never waits for the cluster, except when asked to.
amounts     What a tenant's slices sum to, in the terms of a quota. No I/O.
reconciler  One round: read the quotas, mend those that differ, and look at pods that do not fit.
ownership   Whose a quota is, and when its pods must be spared. No I/O.
pods        What a pod counts for, and which pods must go. No I/O.
cluster     The requests to the API server, and what to say when one fails.

It needs the extra `kubernetes`, so it is imported only when a file names it. Of the rest of the
provisioner, it may import `slips`, `config` and `driver`.
"""
