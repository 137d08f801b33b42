"""The paper's SCPA: an offline auction in rounds. docs/paper.md gives our reading of it."""

from collections.abc import Sequence

import numpy as np

from dpos.pricing.dpos import Dpos
from orchestrator.trials import SLACK, Allocation, Trials, turns_size


def auction(trials: Trials, seeds: Sequence[int]) -> Allocation:
    """Each round posts the DPoS prices, and the highest utility that fits wins at those prices."""
    policy = Dpos(trials.terms)
    by_resource = np.ascontiguousarray(trials.demands.transpose(2, 0, 1))
    sold = np.zeros_like(trials.terms.cost)
    bidding = np.ones(trials.values.shape, dtype=bool)
    admitted, payments = ~bidding, np.zeros(trials.values.shape)
    turns = np.zeros(len(trials))
    while bidding.any():
        turns += bidding.sum(axis=1)
        bills = (by_resource * policy.prices(sold).T[:, :, None]).sum(axis=0)
        # Prices only rise and capacity only shrinks, so a tenant that drops out stays out.
        bidding &= trials.values * (1 + SLACK) >= bills
        bidding &= (by_resource <= (1 + SLACK - sold).T[:, :, None]).all(axis=0)
        live = np.flatnonzero(bidding.any(axis=1))
        winners = live, np.where(bidding, trials.values - bills, -np.inf).argmax(axis=1)[live]
        admitted[winners], bidding[winners], payments[winners] = True, False, bills[winners]
        sold[live] += trials.demands[winners]
    return Allocation(admitted, payments, turns_size(trials, turns))
