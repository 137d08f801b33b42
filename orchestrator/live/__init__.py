"""A market of real processes: the MVNO, each tenant, and the meter between them.

Start at `run`. It gets each tenant's job from `setup` and hands it to its `hosts`. On this
machine the `launcher` starts a `tenant_process`. That answers with a report, and `tenant_runs`
turns the reports into a result. `jobs` has the types of both.

A `cluster` puts the job in a `parcel`, and a `remote_worker` sends it to a Dask worker. There
`worker` does as this machine would.

It may import `rivals`, `simulation`, `baselines`, `scenarios` and `progress`.
"""
