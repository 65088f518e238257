import math
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from experiments.cli import options
from experiments.cli.console import note, table_text
from experiments.cli.options import flag

if TYPE_CHECKING:
    from experiments.calibration.fit import Fit
    from experiments.quotes.quotes import Dropped

_USUAL_FOLDER = Path("results/calibration")
_MOST_REASONS = 10  # dropped.csv has them all
_MOST_EXPIRIES = 12  # and fit.json these


def calibrate(
    quotes: Annotated[list[Path], typer.Argument(metavar="QUOTES", help="CSV, TSV or xlsx files of prices or vols.")],
    surrogate: options.Surrogates = None,
    output_format: Annotated[
        str, flag("The form of what is printed. By default, table.", "--format", metavar="table|json")
    ] = "table",
    out: Annotated[
        Path, flag("The folder for the results. By default, results/calibration.", metavar="DIR")
    ] = _USUAL_FOLDER,
    fix: Annotated[
        list[str] | None, flag("Hold a parameter at a value, as in kappa=2. May be repeated.", metavar="NAME=VALUE")
    ] = None,
    feller: Annotated[bool, flag("Keep 2 kappa theta at or above sigma squared.", "--feller")] = False,
    weights: Annotated[
        str,
        flag(
            "How much each quote counts: column (the file's weights, or else equal), equal, vega (close to fitting "
            "prices), spread (tight quotes count more) or auto (the default: as column, but if that misses at the "
            "money, the wings and the last days count less).",
            metavar="NAME",
        ),
    ] = "auto",
    start: Annotated[Path | None, flag("A TOML file whose [model] is the one starting point.", metavar="FILE")] = None,
    use: Annotated[
        str | None,
        flag(
            "What to fit: bid-ask, price, implied-vol or bid-ask-vols. By default, the first that a file has.",
            metavar="NAME",
        ),
    ] = None,
    spot: options.Spot = None,
    rate: options.Rate = None,
    dividend: options.Dividend = None,
    rates: options.RatesFile = None,
    dividends: Annotated[Path | None, flag("Cash dividends: amounts by ex_date or time.", metavar="FILE")] = None,
    payoff: Annotated[str | None, flag("For prices that do not say which they are.", metavar="call|put")] = None,
    exercise: Annotated[str | None, flag("european (the default) or american.", metavar="STYLE")] = None,
    maturity: Annotated[str | None, flag("The time to expiry, such as 0.25 or 3M.", metavar="YEARS|TENOR")] = None,
    expiry: Annotated[str | None, flag("The expiry date, in place of a maturity.", metavar="YYYY-MM-DD")] = None,
    underlying: Annotated[str | None, flag("The underlying to fit, where there are several.", metavar="NAME")] = None,
    date: Annotated[
        str | None, flag("The date of the quotes. Among several, it picks one.", metavar="YYYY-MM-DD")
    ] = None,
    column: options.Column = None,
    unit: options.Unit = None,
    decimal: options.Decimal = None,
    day_first: options.DayFirst = None,
    sheet: options.Sheet = None,
    min_days: Annotated[float | None, flag("Leave out the quotes that expire sooner.", metavar="DAYS")] = None,
    max_days: Annotated[float | None, flag("Leave out the quotes that expire later.", metavar="DAYS")] = None,
    min_delta: Annotated[
        float | None, flag("Leave out both wings beyond this delta, such as 0.1.", metavar="DELTA")
    ] = None,
) -> None:
    """Fit the five Heston parameters to option quotes."""
    import rom
    from experiments.calibration import fit as fitting
    from experiments.calibration.output import write_fit
    from experiments.io.files import json_text, writable_folder
    from experiments.io.toml import read_parameters
    from experiments.quotes.meaning import read_quotes
    from fom import Heston
    from fom.model import PARAMETERS
    from fom.support.checks import choice

    choice("--format", output_format, ("table", "json"))
    fixed = {name: _number(name, text) for name, text in options.pairs("--fix", fix).items()}
    models = [rom.load(path) for path in surrogate or ()]
    first = Heston(**read_parameters(start)) if start else None
    how = vars(options.reading(column, unit, decimal, day_first, sheet, date))
    found = read_quotes(
        quotes,
        spot=spot,
        rate=rate,
        dividend=dividend,
        rates=rates,
        dividends=dividends,
        payoff=payoff,
        exercise=exercise,
        maturity=maturity,
        expiry=expiry,
        underlying=underlying,
        use=use,
        **how,
    )
    writable_folder(out)
    try:
        fit = fitting.calibrate(
            found,
            surrogates=models,
            fixed=fixed,
            feller=feller,
            weights=weights,
            start=first,
            min_days=min_days,
            max_days=max_days,
            min_delta=min_delta,
        )
    except ValueError as error:
        if len(found) < len(PARAMETERS):  # what became of the others is then the real cause
            for line in _left_out(found.dropped):
                error.add_note(line)
        raise
    for line in _left_out(fit.quotes.dropped):
        note(line)
    write_fit(fit, out)
    if output_format == "json":
        print(json_text(fit.summary()), end="")
    else:
        _print_fit(fit, fixed)
        print(f"In {out}: params.toml, smiles.png, residuals.csv, dropped.csv, fit.json")
    if not fit.converged:
        raise typer.Exit(1)


def _print_fit(fit: "Fit", fixed: Collection[str]) -> None:
    rows = [
        {
            "parameter": name,
            "value": value,
            "standard_error": "fixed" if name in fixed else fit.standard_errors[name],
        }
        for name, value in vars(fit.model).items()
    ]

    def show(column: str, value: object) -> str:
        if isinstance(value, str):
            return value
        return format(value, ".6g" if column == "value" else ".2g")

    print(table_text(rows, show=show))
    _print_expiries(fit)
    if not math.isnan(fit.rmse_atm):
        print(f"rmse_atm {fit.rmse_atm:.3g} over the expiries, at the money.")
    print(f"rmse_vol {fit.rmse_vol:.3g} on {len(fit.quotes):,} quotes, with {len(fit.quotes.dropped):,} left out.")
    if fit.inside_bid_ask is not None:
        print(f"{fit.inside_bid_ask:.0%} of the quotes are fitted inside their bid and ask.")
    print(f"The first expiry that was read is in {fit.quotes.first_expiry}.")
    print(f"Fitted in {fit.seconds:.2g} s by {fit.method}.")


def _print_expiries(fit: "Fit") -> None:
    """Of many, some that are evenly spread, and the worst."""
    from experiments.calibration.misfit import worst

    expiries = fit.by_expiry
    shown = {*expiries[:: math.ceil(len(expiries) / _MOST_EXPIRIES)], expiries[-1], worst(expiries)}
    rows = [expiry._asdict() for expiry in expiries if expiry in shown]
    forms = {"days": "g", "quotes": ",", "atm_residual": "+.4f"}
    print(table_text(rows, show=lambda name, value: "" if math.isnan(value) else format(value, forms.get(name, ".4f"))))
    if len(rows) < len(expiries):
        print(f"These are {len(rows)} of {len(expiries):,} expiries: fit.json has them all.")


def _left_out(dropped: Sequence["Dropped"]) -> list[str]:
    reasons = Counter(item.reason for item in dropped).most_common(_MOST_REASONS)
    return [f"{number:,} left out: {reason}" for reason, number in reasons]


def _number(name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"--fix gives {name} as {text!r}, which is not a number.") from None
