"""A fit's files: the parameters, the residuals, the quotes left out, and the smiles."""

import math
from pathlib import Path

import numpy as np

from experiments.calibration.fit import Fit
from experiments.calibration.quotes import Dropped
from experiments.calibration.residuals import model_vols
from experiments.io.files import FORMAT, csv_text, json_text, write_text
from experiments.report.figures import figure, look
from fom.support.arrays import Vector, groups

MOST_PANELS = 48


def write_fit(fit: Fit, folder: Path) -> None:
    quotes, parameters = fit.quotes, vars(fit.model)
    lines = [f"{name} = {value!r}" for name, value in parameters.items()]
    write_text(folder / "params.toml", "\n".join([f"format = {FORMAT}", "", "[model]", *lines, ""]))
    write_text(folder / "fit.json", json_text(fit.summary()))
    write_text(folder / "dropped.csv", csv_text([Dropped._fields, *quotes.dropped]))
    # An American quote's vol is the model's European vol less its residual: that takes early exercise out.
    vols = model_vols(quotes, np.array(list(parameters.values())))[0]
    columns = {
        "file": quotes.file,
        "line": quotes.line,
        "payoff": np.where(quotes.is_call, "call", "put"),
        "exercise": np.where(quotes.american, "american", "european"),
        **{name: getattr(quotes, name) for name in ("strike", "maturity", "forward", "discount", "price")},
        "market_vol": vols - fit.residuals,
        "model_vol": vols,
        "residual": fit.residuals,
    }
    write_text(folder / "residuals.csv", csv_text([list(columns), *zip(*(x.tolist() for x in columns.values()))]))
    _draw_smiles(fit, vols, folder)


def _draw_smiles(fit: Fit, vols: Vector, folder: Path) -> None:
    quotes = fit.quotes
    expiries = groups([np.round(quotes.maturity, 6)], len(quotes))
    shown = np.unique(np.linspace(0, len(expiries) - 1, MOST_PANELS).round().astype(int))
    columns = math.ceil(math.sqrt(len(shown)))
    with figure(folder / "smiles", math.ceil(len(shown) / columns), columns, pdf=False) as panels:
        for axes, index in zip(panels, shown):
            rows = expiries[index][np.argsort(quotes.strike[expiries[index]])]
            market = 100 * (vols - fit.residuals)[rows]
            axes.plot(quotes.strike[rows], market, ls="", ms=3.5, **look("market"))
            axes.plot(
                quotes.strike[rows], 100 * vols[rows], **look("fitted") | {"marker": "" if len(rows) > 1 else "x"}
            )
            axes.set_title(f"{round(365 * quotes.maturity[rows[0]], 1):g} days", y=1.0)
            axes.locator_params(nbins=3)
        for axes in panels[len(shown) :]:
            axes.remove()
        panels[0].legend()
        canvas = panels[0].figure
        canvas.supxlabel("strike" + f" ({len(shown)} of {len(expiries)} expiries)" * (len(shown) < len(expiries)))
        canvas.supylabel("implied vol, %")
