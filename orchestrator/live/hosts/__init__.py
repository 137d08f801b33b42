"""Where tenants run: on this machine, or on the workers of a Dask cluster.

`local` says what a run asks of its hosts, and is this machine as one. Its `launcher` starts each
tenant's process.

A `cluster` puts the job in a `parcel`, and a `remote_worker` sends it to a Dask worker. There
`worker` does as this machine would.

Of the rest of `live` it may import only `jobs` and `child`. It may also import `progress`.
"""
