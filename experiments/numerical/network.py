"""Guerrero's study of a neural network for call prices, at a smaller size, beside this project's own network."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from experiments.io.records import Rows
from experiments.numerical.network_figures import draw_curve, draw_errors, draw_search
from experiments.numerical.network_fits import (
    FULL,
    HERS,
    LABELS,
    LEAST_PRICE_IN_MAPE,
    NETWORKS,
    OURS,
    QUICK,
    Case,
    Fit,
    Sizes,
    Trainer,
)
from experiments.numerical.notebook import Notebook
from experiments.report.tables import markdown_table

Fits = Mapping[Case, Fit]

# From Guerrero's thesis: the test errors of a network that learnt from 80% of a million samples.
_PUBLISHED: dict[str, dict[str, Any]] = {
    "fourier": {"learnt": 800_000, "mse": 1.4e-7, "mae": 9.4e-5, "mape": 6.5e-4, "r2": 0.9999986, "largest": 7e-3},
    "adi": {"learnt": 800_000, "mae": 2.1e-4},
}
_PUBLISHED_CHOICE = {"activation": "relu", "optimiser": "adam", "batch_size": 256, "first_width": 700}
# Two errors within this factor count as the same. Each network is trained with one seed, so less would be no finding.
_SAME_WITHIN = 1.3
_QUANTILES = {"median": 0.5, "90%": 0.9, "99%": 0.99, "99.9%": 0.999, "largest": 1.0}


def run(notebook: Notebook) -> None:
    sizes = notebook.size(FULL, QUICK)
    trainer = Trainer(notebook, sizes)
    cases = [Case(*case) for case in product(NETWORKS, LABELS, sizes.curve)]
    cases += [Case(network, labels, sizes.standardising, False) for network, labels in product(NETWORKS, LABELS)]
    fits = {case: trainer.fit(case) for case in cases}
    _headline(notebook, fits, sizes)
    _against_published(notebook, fits, sizes, trainer.test_prices)
    _learning_curve(notebook, fits, sizes)
    _standardising(notebook, fits, sizes)
    _search(notebook, trainer.search(), sizes)
    _distribution(notebook, fits, sizes)


def _table(notebook: Notebook, name: str, rows: Rows) -> None:
    """Every float here is an error but R², which needs many digits to differ from 1."""

    def text(column: str, value: Any) -> Any:
        if not isinstance(value, float):
            return value
        return f"{value:.8f}" if column == "r2" else f"{value:.1e}"

    notebook.say(markdown_table([{column: text(column, value) for column, value in row.items()} for row in rows]))
    notebook.table(name, rows, show=False)


def _compared(error: float, other: float) -> str:
    """To stand between the names of two errors."""
    if error > _SAME_WITHIN * other:
        return f"{error / other:.1f} times"
    if other > _SAME_WITHIN * error:
        return f"{other / error:.1f} times smaller than"
    return "about the same as"


def _verdict(agrees: bool) -> str:
    return "This agrees with her." if agrees else "**This disagrees with her.**"


def _headline(notebook: Notebook, fits: Fits, sizes: Sizes) -> None:
    size = sizes.curve[-1]
    hers, ours = (fits[Case(network, "fourier", size)] for network in NETWORKS)
    notebook.say(
        "## Errors",
        f"Both networks price a call with a strike of 1 on Guerrero's box, after {sizes.epochs} epochs on the same "
        f"Latin-hypercube samples. Hers has ReLU layers of {hers.model.spec.options['layers']}, and learns the price "
        f"from the eight parameters. Ours has tanh layers of {ours.model.spec.options['layers']}, and learns the "
        "scaled difference from Black-Scholes. Both use Adam, batches of 256 and this project's falling learning rate. "
        f"With Fourier labels hers trained in {hers.seconds:.0f} s, and ours in {ours.seconds:.0f} s.",
        "`training` and `held out` are an 80/20 split, as hers is, and are judged against their own labels. The "
        f"held-out part also chooses the best epoch, so `test` is {sizes.test_points:,} fresh points, judged against "
        "the Fourier price. Prices are held to their no-arbitrage bounds. `mape` is a fraction, over the calls worth "
        f"at least {LEAST_PRICE_IN_MAPE:g}. The `adi` labels come many to a solve, so they hold far fewer distinct "
        "values of kappa, theta, sigma and rho than the Fourier labels do.",
    )
    rows = []
    for labels in LABELS:
        for network in NETWORKS:
            fit = fits[Case(network, labels, size)]
            record = fit.model.training
            sets = {"training": record["learnt"], "held out": record["held_out"], "test": fit.test}
            for name, measures in sets.items():
                row = {"labels": labels, "network": network, "learnt": record["learnt"]["samples"], "set": name}
                rows.append(row | {key: value for key, value in measures.items() if key != "samples"})
        rows.append({"labels": labels, "network": "published", "set": "test", **_PUBLISHED[labels]})
    _table(notebook, "headline", rows)


def _against_published(notebook: Notebook, fits: Fits, sizes: Sizes, prices: np.ndarray) -> None:
    size = sizes.curve[-1]
    for labels in LABELS:
        hers, ours = (fits[Case(network, labels, size)].test["mae"] for network in NETWORKS)
        published = _PUBLISHED[labels]
        verdict = "**This run does not reach her figure.**" if hers > _SAME_WITHIN * published["mae"] else ""
        notebook.say(
            f"With `{labels}` labels and {size / published['learnt']:.1%} of her samples, her network's test MAE is "
            f"{_compared(hers, published['mae'])} the published one. Ours is {_compared(ours, hers)} that of her "
            f"network here, and {_compared(ours, published['mae'])} the published one. {verdict}".strip()
        )

    by_fourier, by_adi = (fits[Case(HERS, labels, size)] for labels in LABELS)
    published = _PUBLISHED["fourier"]
    notebook.say(
        f"Her network's test MAE with finite-difference labels is "
        f"{_compared(by_adi.test['mae'], by_fourier.test['mae'])} that with Fourier labels. Her published one is "
        f"{_compared(_PUBLISHED['adi']['mae'], published['mae'])} it. "
        f"{_verdict(by_adi.test['mae'] > _SAME_WITHIN * by_fourier.test['mae'])} The grid is this project's, not hers."
    )
    published_gap = _PUBLISHED["adi"]["mae"] - published["mae"]
    if by_fourier.test["mae"] > published_gap:
        notebook.say(
            f"Her network's own error here is above her gap of {published_gap:.1e}, and could hide such a gap."
        )

    implied_variance = published["mse"] / (1 - published["r2"])
    variance = float(prices.var())
    notebook.say(
        f"Her MSE and R² together imply that the prices have a variance of {implied_variance:.2g}. On her box they "
        f"have {variance:.2g}. {_verdict(1 / _SAME_WITHIN < implied_variance / variance < _SAME_WITHIN)}"
    )

    mape_over_mae = by_fourier.test["mape"] / by_fourier.test["mae"]
    published_ratio = published["mape"] / published["mae"]
    notebook.say(
        f"Her MAPE is {published_ratio:.1f} times her MAE. Here it is {mape_over_mae:.1f} times, even without the "
        f"{np.mean(prices < LEAST_PRICE_IN_MAPE):.1%} of calls that are worth almost nothing. "
        f"{_verdict(1 / _SAME_WITHIN < mape_over_mae / published_ratio < _SAME_WITHIN)}"
    )


def _learning_curve(notebook: Notebook, fits: Fits, sizes: Sizes) -> None:
    notebook.say(
        "## Learning curve",
        "The number of epochs is fixed, so more samples also make more steps. Her own curve runs from 3,125 to "
        "400,000 samples.",
    )
    draw_curve(notebook, fits, sizes.curve, _PUBLISHED)
    rows = []
    for network, labels in product(NETWORKS, LABELS):
        curve = [fits[Case(network, labels, size)] for size in sizes.curve]
        for fit in curve:
            learnt = fit.model.training["learnt"]
            row = {"network": network, "labels": labels, "learnt": learnt["samples"], "seconds": fit.seconds}
            for name, measures in {"training": learnt, "test": fit.test}.items():
                row |= {f"{name}_{measure}": measures[measure] for measure in ("mse", "mae")}
            rows.append(row)
        counts = [fit.model.training["learnt"]["samples"] for fit in curve]
        power, _ = np.polyfit(np.log(counts), np.log([fit.test["mae"] for fit in curve]), 1)
        sentence = f"With `{labels}` labels, the test MAE of {network} goes as the samples to the power {power:.2f}."
        if network == HERS:
            published = _PUBLISHED[labels]
            extrapolated = curve[-1].test["mae"] * (published["learnt"] / counts[-1]) ** power
            sentence += (
                f" If that held up to her {published['learnt']:,}, it would be {extrapolated:.1e}, which is "
                f"{_compared(extrapolated, published['mae'])} the published one."
            )
        notebook.say(sentence)
    notebook.table("learning_curve", rows, show=False)


def _standardising(notebook: Notebook, fits: Fits, sizes: Sizes) -> None:
    notebook.say("## Standardising", f"Test errors after learning from about {sizes.standardising:,} samples.")
    cases = [Case(*case) for case in product(NETWORKS, LABELS, [sizes.standardising], (True, False))]
    rows = [
        {"network": case.network, "labels": case.labels, "standardised": case.standardise}
        | {name: value for name, value in fits[case].test.items() if name != "samples"}
        for case in cases
    ]
    _table(notebook, "standardising", rows)
    for network, labels in product(NETWORKS, LABELS):
        scaled, raw = (fits[Case(network, labels, sizes.standardising, on)].test["mae"] for on in (True, False))
        sentence = (
            f"With `{labels}` labels, the MAE of {network} on raw inputs is {_compared(raw, scaled)} that on "
            "standardised ones."
        )
        if network == HERS:
            helps = raw > _SAME_WITHIN * scaled
            sentence += (
                " This supports her choice to standardise." if helps else " **This does not support her choice.**"
            )
        notebook.say(sentence)


def _search(notebook: Notebook, trials: Sequence[Mapping[str, Any]], sizes: Sizes) -> None:
    notebook.say(
        "## Search",
        f"{len(trials)} candidates, drawn at random from her ranges, by three-fold cross-validation on about "
        f"{sizes.searching:,} Fourier labels. The later layers have a half, a third and a quarter of the first one's "
        "width. All get the same few epochs and the same learning rate, which favours small batches and Adam.",
    )
    rows = [
        {name: trial[name] for name in ("activation", "optimiser", "batch_size")}
        | {"first_width": trial["layers"][0], "mse": trial["mse"]}
        for trial in trials
    ]
    _table(notebook, "search", rows)
    draw_search(notebook, trials)
    best = rows[0]
    same = [f"`{name}` {value}" for name, value in _PUBLISHED_CHOICE.items() if best[name] == value]
    other = [f"`{name}` {best[name]}, not {value}" for name, value in _PUBLISHED_CHOICE.items() if best[name] != value]
    if same:
        notebook.say(f"The best candidate agrees with her choice in {', '.join(same)}.")
    if other:
        was_tried = any(_PUBLISHED_CHOICE.items() <= row.items() for row in rows)
        notebook.say(
            f"**It disagrees with her choice:** {'; '.join(other)}. "
            f"Her own combination was {'among' if was_tried else 'not among'} the candidates."
        )


def _distribution(notebook: Notebook, fits: Fits, sizes: Sizes) -> None:
    size = sizes.curve[-1]
    notebook.say("## Distribution of errors", "At the test points: the mean error, and quantiles of its size.")
    rows = []
    for network, labels in product(NETWORKS, LABELS):
        misses = fits[Case(network, labels, size)].misses
        quantiles = {name: float(np.quantile(np.abs(misses), share)) for name, share in _QUANTILES.items()}
        rows.append({"network": network, "labels": labels, "bias": float(misses.mean()), **quantiles})
    _table(notebook, "errors", rows)
    draw_errors(notebook, fits, size)
    hers, ours = (fits[Case(network, "fourier", size)].test["largest"] for network in (HERS, OURS))
    notebook.say(
        f"With Fourier labels, her network's largest error is {_compared(hers, _PUBLISHED['fourier']['largest'])} the "
        f"published one, and ours is {_compared(ours, hers)} that of her network here."
    )
