"""The MVNO: it posts prices, admits tenants and keeps the ledger.

Its folders are layers, which docs/architecture.md draws. It may import `dpos`, never the tenant.
"""
