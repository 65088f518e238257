"""A fit's files: the parameters, the residuals, the quotes left out, and the smiles."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from experiments.calibration.fit import Fit
from experiments.calibration.quotes import Dropped, Quotes
from experiments.calibration.vols import vols_near
from experiments.io.files import FORMAT, csv_text, json_text, write_text
from experiments.io.tenors import DAYS_A_YEAR
from experiments.report.figures import figure, look
from fom.support.arrays import Vector, groups

MOST_PANELS = 48
_PERCENT = 100
_EXPIRY_DECIMALS = 6  # of a year: maturities that agree so far share a panel


def write_fit(fit: Fit, folder: Path) -> None:
    quotes = fit.quotes
    lines = [f"{name} = {value!r}" for name, value in vars(fit.model).items()]
    write_text(folder / "params.toml", "\n".join([f"format = {FORMAT}", "", "[model]", *lines, ""]))
    write_text(folder / "fit.json", json_text(fit.summary()))
    write_text(folder / "dropped.csv", csv_text([Dropped._fields, *quotes.dropped]))
    band = _band(quotes)
    columns = {
        "file": quotes.file,
        "line": quotes.line,
        "payoff": quotes.payoff,
        "exercise": np.where(quotes.american, "american", "european"),
        **{name: getattr(quotes, name) for name in ("strike", "maturity", "forward", "discount", "price")},
        "market_vol": quotes.vol,
        "model_vol": quotes.vol + fit.residuals,
        "residual": fit.residuals,
    }
    if band is not None:
        columns |= {name: np.where(np.isnan(vols), None, vols) for name, vols in band._asdict().items()}
    write_text(folder / "residuals.csv", csv_text([list(columns), *zip(*(x.tolist() for x in columns.values()))]))
    _draw_smiles(fit, band, folder)


class _Band(NamedTuple):
    bid_vol: Vector
    ask_vol: Vector


def _band(quotes: Quotes) -> _Band | None:
    return None if np.isnan(quotes.bid).all() else _Band(vols_near(quotes, quotes.bid), vols_near(quotes, quotes.ask))


def _draw_smiles(fit: Fit, band: _Band | None, folder: Path) -> None:
    quotes = fit.quotes
    expiries = groups([np.round(quotes.maturity, _EXPIRY_DECIMALS)], len(quotes))
    shown = np.unique(np.linspace(0, len(expiries) - 1, MOST_PANELS).round().astype(int))
    columns = math.ceil(math.sqrt(len(shown)))
    with figure(folder / "smiles", math.ceil(len(shown) / columns), columns, pdf=False) as panels:
        for axes, index in zip(panels, shown):
            rows = expiries[index][np.argsort(quotes.strike[expiries[index]])]
            strikes = quotes.strike[rows]
            market = look("market")
            if band is not None:
                sides = (_PERCENT * side[rows] for side in band)
                axes.fill_between(strikes, *sides, color=market["color"], alpha=0.2, lw=0, label="bid to ask")
            axes.plot(strikes, _PERCENT * quotes.vol[rows], ls="", ms=3.5, **market)
            fitted = look("fitted") | {"marker": "" if len(rows) > 1 else "x"}
            axes.plot(strikes, _PERCENT * (quotes.vol + fit.residuals)[rows], **fitted)
            axes.set_title(f"{round(DAYS_A_YEAR * quotes.maturity[rows[0]], 1):g} days", y=1.0)
            axes.locator_params(nbins=3)
        for axes in panels[len(shown) :]:
            axes.remove()
        panels[0].legend()
        canvas = panels[0].figure
        left_out = f" ({len(shown)} of {len(expiries)} expiries)" if len(shown) < len(expiries) else ""
        canvas.supxlabel(f"strike{left_out}")
        canvas.supylabel("American implied vol, %" if quotes.american.all() else "implied vol, %")
