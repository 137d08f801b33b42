"""Numbers for a page, which is read at a glance. The data files keep every digit."""

from decimal import Decimal

from dpos.plumbing.command import brief, in_column

_LARGE = {"trillion": 10**12, "billion": 10**9, "million": 10**6}


def scale_of(number: Decimal | float) -> tuple[str, int]:
    """What to count a number in, such as millions: the word, which may be empty, and its size."""
    fitting = (pair for pair in _LARGE.items() if abs(float(number)) >= pair[1])
    return next(fitting, ("", 1))


def in_words(number: Decimal | float, *, beside: Decimal | float = 0) -> str:
    """A `brief` figure, but 228,356,021 is "228.4 million"."""
    word, size = scale_of(number)
    if not word:
        return brief(number, beside=beside)
    return f"{brief(float(number) / size)}\N{NO-BREAK SPACE}{word}"


def with_margin(mean: float, margin: float, *, beside: float = 0) -> str:
    """A mean and half of its interval, as "276.3 ± 27.6 million". With no margin, the mean alone.

    Both get the digits that suit the largest of them and `beside`.
    """
    largest = max(abs(mean), margin, abs(beside))
    word, size = scale_of(largest)
    numbers = (mean, margin) if margin else (mean,)
    text = " ± ".join(in_column(number / size, largest / size) for number in numbers)
    return f"{text} {word}".rstrip()


def money(number: Decimal | float) -> str:
    """A balance or a payment: to hundredths, or with more places if it is less than 1."""
    return f"{number:,.2f}" if abs(float(number)) >= 1 else brief(number)
