"""The rules of a turn, with no I/O. Start at `state_machine`.

May import `commands`, `state` and `ledger`. It reaches `writer` only through commands.
"""
