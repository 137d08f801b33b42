"""One market's tenants, in another order of arrival for each trial."""

from dataclasses import dataclass

import numpy as np

from orchestrator.scenarios.trials import Trials


@dataclass(frozen=True)
class Orders:
    """A market that is not timed, as a single trial to shuffle."""

    listed: Trials

    def draw(self, seed: int, numbers: range) -> Trials:
        """The trials with these numbers. An order depends on the seed and the number alone."""
        values = self.listed.values[0]
        demands = self.listed.demands[0]
        generators = (np.random.default_rng([seed, number]) for number in numbers)
        orders = np.array([generator.permutation(len(values)) for generator in generators])
        terms = self.listed.terms.map(lambda part: part.repeat(len(numbers), axis=0))
        return Trials(terms, values[orders], demands[orders])
