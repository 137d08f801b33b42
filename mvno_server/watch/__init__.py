"""The operator's live page, which follows the ledger from a process of its own.

May import every folder of the server's but `cli`.
"""
