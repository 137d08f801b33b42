"""The paper's SCPA: an offline auction in rounds. See docs/explanation/paper.md."""

import math
import time
from collections.abc import Callable, Sequence

import numpy as np

from dpos.pricing.policy import Array, Mask
from orchestrator.scenarios.trials import SLACK, Allocation, Trials, turns_size

_TINY = 1e-100
Ask = Callable[[Mask, Mask, Array], Array]
"""Gets the bids, given who is still bidding, who has won, and what each pays."""


def auction(
    trials: Trials, seeds: Sequence[int], deadline: float = math.inf, ask: Ask | None = None
) -> Allocation:
    """Each round, every tenant left bids its utility at cost, and one wins.

    The winner has the best bid for the share that it takes of what is left. It pays its cost, and
    the least bid that would still have won. Given `ask`, each round after the first takes new bids.
    """
    by_resource = np.ascontiguousarray(trials.demands.transpose(2, 0, 1))
    room = np.full_like(trials.terms.cost, 1 + SLACK)
    bids = trials.gains
    costs = trials.costs
    bidding = bids > 0
    admitted = np.zeros_like(bidding)
    payments = np.zeros_like(bids)
    turns = np.full(len(trials), float(bids.shape[1]))
    while bidding.any() and time.monotonic() < deadline:
        taken = by_resource / np.maximum(room, _TINY).T[:, :, None]
        # Capacity only shrinks, so a tenant that does not fit is out for good.
        bidding &= taken.max(axis=0) <= 1
        if ask and admitted.any():
            bids = ask(bidding, admitted, payments)
        size = taken.sum(axis=0) + _TINY
        rates = np.where(bidding, bids / size, 0)
        live = np.flatnonzero(bidding.any(axis=1))
        winners = live, rates.argmax(axis=1)[live]
        rates[winners] = 0
        payments[winners] = costs[winners] + rates.max(axis=1)[live] * size[winners]
        admitted[winners] = True
        bidding[winners] = False
        room[live] -= trials.demands[winners]
        turns += bidding.sum(axis=1)
    return Allocation(admitted, payments, turns_size(trials, turns), bool(bidding.any()))
