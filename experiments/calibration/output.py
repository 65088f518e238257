"""A fit's files: the parameters, the residuals, the quotes left out, and the smiles with their residuals."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from experiments.calibration.fit import Fit
from experiments.calibration.misfit import POINT, Expiry, smiles_of
from experiments.calibration.vols import vols_near
from experiments.io.files import FORMAT, csv_text, json_text, write_text
from experiments.quotes.quotes import Dropped, Quotes
from experiments.report.figures import Layout, figure, look
from fom.support.arrays import Vector

MOST_PANELS = 48
_LEAST_WIDTH = 6.0  # in inches, of a row of panels: the legend needs it
_RESIDUAL_REACH = 5  # in points, and the same in every picture: no wing can make a miss at the money look small
_LAYOUT = Layout(width=2.6, height=1.5, left=0.85, top=0.75, bottom=1.6, across=0.5, down=1.7)
_STRIP = (0.0, -0.66, 1.0, 0.6)  # of the residuals: left, bottom, width and height, in units of its smile's panel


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
    smiles = smiles_of(quotes)
    expiries = fit.by_expiry
    shown = np.unique(np.linspace(0, len(smiles) - 1, MOST_PANELS).round().astype(int))
    columns = math.ceil(math.sqrt(len(shown)))
    layout = _LAYOUT._replace(width=max(_LAYOUT.width, _LEAST_WIDTH / columns))
    with figure(folder / "smiles", math.ceil(len(shown) / columns), columns, pdf=False, layout=layout) as panels:
        for place, (axes, index) in enumerate(zip(panels, shown)):
            rows = smiles[index][np.argsort(quotes.strike[smiles[index]])]
            strip = axes.inset_axes(_STRIP, sharex=axes)
            _draw_smile(axes, fit, band, rows)
            _draw_residuals(strip, fit, rows, expiries[index])
            axes.set_title(_title(expiries[index]), y=1.0)
            if place % columns == 0:
                axes.set_ylabel("American vol, %" if quotes.american.all() else "implied vol, %")
                strip.set_ylabel("model less\nmarket, points")
        for axes in panels[len(shown) :]:
            axes.remove()
        canvas = panels[0].figure
        drawn = (axes for panel in panels[: len(shown)] for axes in (panel, *panel.child_axes))
        handles = {label: handle for axes in drawn for handle, label in zip(*axes.get_legend_handles_labels())}
        canvas.legend(handles.values(), handles.keys(), loc="upper center", ncols=len(handles))
        left_out = f" ({len(shown)} of {len(smiles)} expiries)" if len(shown) < len(smiles) else ""
        canvas.supxlabel(f"strike{left_out}", fontsize="medium")


def _title(expiry: Expiry) -> str:
    miss = f": {expiry.atm_residual / POINT:+.1f} at the money" if expiry.atm_vol > 0 else ""
    return f"{expiry.days:g} days{miss}"


def _draw_smile(axes: Any, fit: Fit, band: _Band | None, rows: Vector) -> None:
    strikes = fit.quotes.strike[rows]
    vols = fit.quotes.vol[rows]
    market = look("market")
    if band is not None:
        sides = (side[rows] / POINT for side in band)
        axes.fill_between(strikes, *sides, color=market["color"], alpha=0.2, lw=0, label="bid to ask")
    axes.plot(strikes, vols / POINT, ls="", ms=3.5, **market)
    fitted = look("fitted") | {"marker": "" if len(rows) > 1 else "x"}
    axes.plot(strikes, (vols + fit.residuals[rows]) / POINT, **fitted)
    axes.locator_params(nbins=3)
    axes.tick_params(labelbottom=False)


def _draw_residuals(axes: Any, fit: Fit, rows: Vector, expiry: Expiry) -> None:
    """One beyond the scale is drawn on its edge."""
    reach = _RESIDUAL_REACH
    strikes = fit.quotes.strike[rows]
    points = fit.residuals[rows] / POINT
    kept = np.clip(points, -reach, reach)
    is_beyond = kept != points
    colour = look("fitted")["color"]
    axes.axhline(0, color="black", lw=0.6)
    axes.plot(strikes[~is_beyond], points[~is_beyond], ".", ms=3.5, color=colour, label="residual")
    if is_beyond.any():
        axes.plot(strikes[is_beyond], kept[is_beyond], "x", ms=3.5, color=colour, label=f"beyond {reach} points")
    if expiry.atm_vol > 0:
        forward = np.median(fit.quotes.take(rows).forward)
        miss = np.clip(expiry.atm_residual / POINT, -reach, reach)
        axes.plot([forward, forward], [0, miss], "D-", markevery=[1], lw=2.5, color="black", label="at the money")
    axes.set(ylim=(-1.15 * reach, 1.15 * reach), yticks=(-reach, 0, reach))
