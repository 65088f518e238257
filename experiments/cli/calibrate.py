from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from experiments.cli import options
from experiments.cli.console import note, table_text
from experiments.cli.options import Number, Text, flag


def calibrate(
    quotes: Annotated[list[Path], typer.Argument(metavar="QUOTES ...", help="CSV, TSV or xlsx files.")],
    surrogate: options.Surrogates = None,
    output_format: Annotated[str, flag("By default, table.", "--format", metavar="table|json")] = "table",
    out: Annotated[Path, flag("By default, results/calibration.", metavar="DIR")] = Path("results/calibration"),
    fix: Annotated[list[str] | None, flag("Hold a parameter. May be repeated.", metavar="NAME=VALUE")] = None,
    feller: Annotated[bool, flag("Keep 2 kappa theta at or above sigma squared.", "--feller")] = False,
    weights: Annotated[str, flag("column (the file's, else equal), equal, vega or spread.")] = "column",
    start: Annotated[Path | None, flag("A TOML file whose [model] is the one starting point.", metavar="FILE")] = None,
    use: Annotated[str | None, flag("What to fit: bid-ask, bid-ask-vols, price or implied-vol.")] = None,
    spot: Number = None,
    rate: Number = None,
    dividend: Number = None,
    payoff: Text = None,
    exercise: Text = None,
    date: options.Date = None,
    column: options.Column = None,
    unit: options.Unit = None,
    decimal: options.Decimal = None,
    day_first: options.DayFirst = None,
    sheet: options.Sheet = None,
) -> None:
    """Fit the five parameters to quotes."""
    import rom
    from experiments.calibration import fit as fitting
    from experiments.calibration.output import write_fit
    from experiments.calibration.reading import read_quotes
    from experiments.io.files import json_text, writable_folder
    from experiments.io.toml import read_parameters
    from fom import Heston
    from fom.support.checks import choice

    choice("--format", output_format, ("table", "json"))
    fixed = {name: _number(name, text) for name, text in options.pairs("--fix", fix).items()}
    models, first = [rom.load(path) for path in surrogate or ()], Heston(**read_parameters(start)) if start else None
    how = vars(options.reading(column, unit, decimal, day_first, sheet, date))
    found = read_quotes(
        quotes, spot=spot, rate=rate, dividend=dividend, payoff=payoff, exercise=exercise, use=use, **how
    )
    writable_folder(out)
    for reason, number in Counter(item.reason for item in found.dropped).most_common(10):
        note(f"{number:,} left out: {reason}")
    fit = fitting.calibrate(found, surrogates=models, fixed=fixed, feller=feller, weights=weights, start=first)
    write_fit(fit, out)
    if output_format == "json":
        print(json_text(fit.summary()), end="")
    else:
        rows = [
            {
                "parameter": name,
                "value": value,
                "standard_error": "fixed" if name in fixed else fit.standard_errors[name],
            }
            for name, value in vars(fit.model).items()
        ]
        print(
            table_text(rows, show=lambda name, x: x if isinstance(x, str) else f"{x:.{6 if name == 'value' else 2}g}")
        )
        print(f"rmse_vol {fit.rmse_vol:.3g} on {len(found):,} quotes, with {len(found.dropped):,} left out.")
        print(f"Fitted in {fit.seconds:.2g} s by {fit.method}.")
        print(f"In {out}: params.toml, smiles.png, residuals.csv, dropped.csv, fit.json")
    if not fit.converged:
        raise typer.Exit(1)


def _number(name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"--fix gives {name} as {text!r}, which is not a number.") from None
