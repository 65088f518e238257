"""What the paper behind the built-in call, butterfly and digital reports, and whether a study is one of those."""

import json
import tomllib
from pathlib import Path
from typing import Any, NamedTuple

from experiments.studies.outcome import Summary
from experiments.studies.study import Study

AUTHORS = "Karasözen, Kozpınar, Uzunca and Yolcu Okur"
TITLE = "Reduced Order Modeling for Heston Stochastic Volatility Model"
MOST_TIMED_MODES = 19  # its speed-ups are for 1 mode to this many


class Published(NamedTuple):
    """The paper's figures for one study. Only the call's timings are recorded here."""

    plotted_modes: dict[str, int]  # in its plots of each method's error
    fom_seconds: float | None = None
    speedups: dict[str, tuple[int, int]] | None = None  # each method's least and greatest


_STUDIES = {
    "call": Published(
        plotted_modes={"pod": 8, "dmd-chen": 12, "dmd-exact": 18},
        fom_seconds=19.1,
        speedups={"pod": (137, 577), "dmd-chen": (445, 946), "dmd-exact": (408, 872)},
    ),
    "butterfly": Published(plotted_modes={"pod": 14, "dmd-chen": 23, "dmd-exact": 8}),
    "digital": Published(plotted_modes={"pod": 9, "dmd-chen": 17, "dmd-exact": 9}),
}
# What the built-in files leave to defaults.
_SCHEME = {"elements": "triangles", "integrator": "backward-euler", "mesh": "uniform"}


def published(study: Study) -> Published | None:
    """The paper's figures, if the study has the full model of one of its three, under whatever name."""
    own = json.loads(json.dumps(study.settings()))  # with lists for tuples, as in a file
    for name, figures in _STUDIES.items():
        theirs = tomllib.loads((Path(__file__).parent / "built_in" / f"{name}.toml").read_text(encoding="utf-8"))
        same_problem = all(own[table] == theirs[table] for table in ("model", "market", "option"))
        same_mesh = all(own["fom"].get(key) == value for key, value in (_SCHEME | theirs["fom"]).items())
        if same_problem and same_mesh:
            return figures
    return None


def plotted_rows(summary: Summary) -> list[dict[str, Any]]:
    """The rows at the paper's numbers of modes, or the largest below. A study that is not the paper's has none."""
    paper = published(summary.study)
    if paper is None:
        return []
    rows = []
    for method, modes in paper.plotted_modes.items():
        small_enough = [row for row in summary.measured().get(method, []) if row["modes"] <= modes]
        rows += small_enough[-1:]
    return rows
