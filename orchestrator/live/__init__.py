"""A market of real processes: the MVNO, each tenant, and the meter between them."""
