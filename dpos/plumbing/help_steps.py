"""The steps that the examples in --help build on. Each list starts from an empty folder."""

WRITE_EXAMPLES = "dpos-market examples examples"

WITH_FILES = (WRITE_EXAMPLES,)
WITH_MVNO = (*WITH_FILES, "dpos-mvno serve examples/market.toml --ledger market.db &")
WITH_SLICE = (*WITH_MVNO, "dpos-tenant rent examples/acme.toml")

WITH_TIMED_MVNO = (*WITH_FILES, "dpos-mvno serve examples/timed/market.toml --ledger timed.db &")
WITH_BOOKING = (*WITH_TIMED_MVNO, "dpos-tenant rent examples/timed/concert.toml")

WITH_PREPAID_MVNO = (
    *WITH_FILES,
    "dpos-mvno serve examples/lab/market.toml --ledger lab.db --insecure &",
    # It waits for the server, which makes the ledger.
    "dpos-tenant balance examples/lab/vision.toml",
)
