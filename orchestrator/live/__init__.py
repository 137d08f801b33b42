"""A market of real processes: the MVNO, each tenant, and the meter between them.

Start at `run`. It gets each tenant's job from `setup` and hands it to the `launcher`, which
starts a `tenant_process`. That answers with a report, and `tenant_runs` turns the reports into a
result. `jobs` has the types of both.

It may import `rivals`, `simulation`, `baselines`, `scenarios` and `progress`.
"""
