"""The experimenter: scenarios, live runs, baselines, studies and reports.

Its folders are layers, and each may import only those after it: `cli` and `compose`, `api`,
`study`, `report`, `live`, `rivals`, `simulation`, `baselines`, `scenarios`, `progress`. Any of
them may import `dpos`, `mvno_server` and `tenant_client`, none of which imports this package.
"""
