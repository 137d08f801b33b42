"""Reading files as people save them, and writing files safely.

Every file is read through `text`. From there, TOML goes through `document` and a table through
`tables`. `numbers` and `times` read single values, and `output` writes. It may import the modules
at the top of `dpos` and `dpos.pricing`, but not `plumbing`, `meter` or `pages`.
"""
