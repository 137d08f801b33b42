"""Studies: many markets at each point of a sweep, turned into tables, figures and a page.

`catalog` runs one from start to finish. `plan` describes its sweeps, `samples` splits them into
tasks, `runner` has workers `measure` each, and `output` writes the files.

It may import every folder but `api` and `cli`.
"""
