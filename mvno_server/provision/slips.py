"""What looks wrong in the operator's file, beside what the market sells. No I/O."""

import re
from collections.abc import Iterable
from functools import lru_cache

from dpos.errors import nearest
from dpos.market import Market
from dpos.names import composed, fold
from mvno_server.provision.config import Config

_MOST_GUESSES = 20
"""Each guess reads the whole table, and anyone may buy under a new name."""


def warnings_about(config: Config, market: Market, tenants: list[str]) -> list[str]:
    """`tenants` are those with an active slice."""
    tables: dict[str, Iterable[str]] = {"tenants": config.tenants}
    if config.kubernetes:
        tables["kubernetes.namespaces"] = config.kubernetes.namespaces
    warnings = [
        f"[{table}] lists {name!r}, but the tenant is {tenant!r}, and so gets nothing from it. "
        "Names must match exactly."
        for table, listed in tables.items()
        for name, tenant in misspelt(listed, tenants)
    ]
    return warnings + _without_driver(config, market)


def misspelt(listed: Iterable[str], tenants: Iterable[str]) -> list[tuple[str, str]]:
    """Each listed name that may be meant for a tenant that is not listed, with that tenant.

    A name that is nearly right gets nothing, since it may be another's certificate.
    """
    names = frozenset(map(composed, listed))
    active = dict.fromkeys(tenants)
    unlisted = [tenant for tenant in active if tenant not in names]
    spellings = {fold(name): name for name in sorted(names)}
    pairs = []
    for place, tenant in enumerate(unlisted):
        if fold(tenant) in spellings:
            pairs.append((spellings[fold(tenant)], tenant))
        elif place < _MOST_GUESSES:
            guess = _guess(tenant, names)
            if guess and guess not in active:
                pairs.append((guess, tenant))
    return pairs


@lru_cache(maxsize=4 * _MOST_GUESSES)
def _guess(tenant: str, names: frozenset[str]) -> str | None:
    """Numbered names, such as lab-1 and lab-2, are alike on purpose."""
    pattern = re.sub(r"\d+", "0", tenant)
    return nearest(tenant, sorted(name for name in names if re.sub(r"\d+", "0", name) != pattern))


def _without_driver(config: Config, market: Market) -> list[str]:
    if not (config.tc or config.kubernetes):
        return []  # The program is given each whole slice.
    covered = list(config.provided_elsewhere)
    if config.tc:
        covered.append(config.tc.resource)
    if config.kubernetes:
        covered += config.kubernetes.resources
    folded = set(map(fold, covered))
    left = ", ".join(name for name in market.names if fold(name) not in folded)
    if not left:
        return []
    unless = ", unless your program does" if config.command else ""
    return [
        f"The market sells {left}, which no driver provides or limits{unless}. "
        "Give each to a driver, or list it in provided_elsewhere."
    ]
