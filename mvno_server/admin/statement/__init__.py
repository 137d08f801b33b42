"""What each account was credited, paid and held in a period.

    dates.py      reads the ledger, and dates the entries that move money
    records.py    yields each movement of money and each holding
    spool.py      sorts those by account, on disk
    summary.py    adds up one account at a time
    formats.py    writes text, CSV or JSON

Every step takes one record at a time, so memory does not grow with the turns.
"""
