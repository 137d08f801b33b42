"""The MVNO: it posts prices, admits tenants one at a time and keeps the ledger."""
