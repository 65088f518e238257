"""The networks of the `network` experiment: Guerrero's and ours, trained on her box and tested on fresh points."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import qmc

from experiments.numerical.notebook import Notebook
from experiments.timing import timed
from experiments.training.specs import read_spec, train_in_memory
from fom import Call, Heston, Market, Option, price
from rom import Surrogate

NETWORKS = ("Guerrero's", "ours")
HERS, OURS = NETWORKS
LABELS = ("fourier", "adi")
# Of the strike. A model's own record leaves cheaper calls out of its MAPE, so the test does too.
LEAST_PRICE_IN_MAPE = 1e-3

_LEARNT_SHARE = 0.8  # of a spec's samples
_HER_OPTIONS = {"learns": "price", "activation": "relu", "optimiser": "adam", "batch_size": 256}
_HER_CHOICES = {"activation": ["relu", "sigmoid"], "optimiser": ["sgd", "adam"], "batch_size": [256, 1024, 3000]}
_LEAST_VALIDATION_DRAWS = 4  # the experiment has a test of its own
_TEST_SEED = 2026


class Sizes(NamedTuple):
    """Counts of samples are of those that are learnt from."""

    curve: tuple[int, ...]  # the last is the headline's
    standardising: int
    searching: int
    candidates: int
    first_widths: tuple[int, ...]  # that the search tries; the last is that of her network
    epochs: int
    test_points: int


# Her network costs about 50 microseconds a sample an epoch, which is nearly all of the experiment's time.
FULL = Sizes(
    curve=(3125, 6250, 12_500, 25_000, 100_000),
    standardising=12_500,
    searching=6250,
    candidates=16,
    first_widths=(200, 300, 400, 500, 600, 700),
    epochs=16,
    test_points=50_000,
)
QUICK = Sizes(
    curve=(400, 600), standardising=400, searching=400, candidates=3, first_widths=(8, 24), epochs=2, test_points=200
)


class Case(NamedTuple):
    network: str
    labels: str
    samples: int
    standardise: bool = True


class Fit(NamedTuple):
    model: Surrogate
    seconds: float
    misses: np.ndarray  # at the test points, with their signs
    test: dict[str, float]  # the same measures as in the model's own record


def her_layers(first: int) -> list[int]:
    """The pattern of her 700, 350, 233 and 175."""
    return [first // depth for depth in (1, 2, 3, 4)]


def scores(misses: np.ndarray, prices: np.ndarray) -> dict[str, float]:
    dear = prices >= LEAST_PRICE_IN_MAPE
    mse = float(np.mean(misses**2))
    return {
        "samples": len(prices),
        "mse": mse,
        "mae": float(np.abs(misses).mean()),
        "mape": float(np.mean(np.abs(misses[dear]) / prices[dear])),
        "r2": 1 - mse / float(prices.var()),
        "largest": float(np.abs(misses).max()),
    }


@dataclass(frozen=True)
class Trainer:
    notebook: Notebook
    sizes: Sizes

    @cached_property
    def test_inputs(self) -> tuple[Option, Heston, Market]:
        box = read_spec("neural-call").box
        unit = qmc.LatinHypercube(len(box), rng=np.random.default_rng(_TEST_SEED)).random(self.sizes.test_points)
        drawn = {name: low + (high - low) * shares for (name, (low, high)), shares in zip(box.items(), unit.T)}
        option = Option(Call(1.0), drawn.pop("maturity"))
        market = Market(drawn.pop("spot"), drawn.pop("rate"), drawn.pop("dividend"))
        return option, Heston(**drawn), market

    @cached_property
    def test_prices(self) -> np.ndarray:
        return np.asarray(price(*self.test_inputs, method="fourier").value)

    def fit(self, case: Case) -> Fit:
        options = {"labels": case.labels, "standardise": case.standardise}
        if case.network == HERS:
            options |= _HER_OPTIONS | {"layers": her_layers(self.sizes.first_widths[-1])}
        title = f"{case.network}, {case.samples:,} {case.labels} labels"
        model, seconds = timed(partial(self._train, title, case.samples, options))
        misses = model.price(*self.test_inputs).value - self.test_prices
        return Fit(model, seconds, misses, scores(misses, self.test_prices))

    def search(self) -> list[dict[str, Any]]:
        """Candidates from her ranges, best first, each with its cross-validated `mse`."""
        choices = _HER_CHOICES | {"layers": [her_layers(first) for first in self.sizes.first_widths]}
        options = _HER_OPTIONS | {"search": self.sizes.candidates, "search_over": choices}
        return self._train("her search", self.sizes.searching, options).training["search"]

    def _train(self, title: str, learnt: int, options: Mapping[str, Any]) -> Surrogate:
        spec = replace(
            read_spec("neural-call"),
            samples=round(learnt / _LEARNT_SHARE),
            validation_draws=_LEAST_VALIDATION_DRAWS,
            options={**options, "epochs": self.sizes.epochs},
        )

        def progress(stage: str, fraction: float) -> None:
            self.notebook.progress(f"{title}: {stage}", fraction)

        return train_in_memory(spec, progress=progress, workers=1)  # labels take less time than starting workers
