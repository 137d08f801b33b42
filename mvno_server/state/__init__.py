"""The market and its slices, as a fold over the ledger's entries. Start at `market_state`.

Of the server's folders, it may import only `ledger`.
"""
