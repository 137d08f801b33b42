"""The one writer: it decides each command and commits it to the ledger. Start at `writer`.

May import `commands`, `state` and `ledger`, but not `turns`.
"""
