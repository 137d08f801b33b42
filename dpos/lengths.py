"""A length of time, in words."""

_UNITS = {"d": 86_400_000, "h": 3_600_000, "m": 60_000, "s": 1000, "ms": 1}


def length_for_people(milliseconds: int) -> str:
    """A duration as "1h 30m". Our options read that form."""
    parts = []
    left = milliseconds
    for unit, size in _UNITS.items():
        count, left = divmod(left, size)
        if count:
            parts.append(f"{count}{unit}")
    return " ".join(parts) or "0s"
