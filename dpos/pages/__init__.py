"""What the reports and the operator's page share: their look, their charts and escaping.

It may import `dpos.plumbing`, for the way that figures are printed.
"""
