"""Self-contained HTML pages, and the tables and figures beside them.

It may import `live`, `rivals`, `simulation`, `baselines`, `scenarios` and `progress`.
"""
