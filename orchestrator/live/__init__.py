"""A market of real processes: the MVNO, each tenant, and the meter between them.

Start at `run`. It gets each tenant's job from `setup` and hands it to its `hosts`, which start a
`tenant_process` here or on a cluster. That answers with a report, and `tenant_runs` turns the
reports into a result. `jobs` has the types of both.

It may import `rivals`, `simulation`, `baselines`, `scenarios` and `progress`.
"""
