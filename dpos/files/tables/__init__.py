"""Reading a table of tenants or flows, however a spreadsheet saved it.

Start at `table`. It uses `header` to find the columns, `marks` to tell the decimal mark, `totals`
to find rows of sums, and `plain_numbers` as a fast path. It may import `dpos.files.text`,
`dpos.files.numbers`, `dpos.errors` and `dpos.names`.
"""
