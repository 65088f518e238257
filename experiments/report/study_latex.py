"""A study's tables in LaTeX."""

from experiments.report.tables import latex_text
from experiments.studies.measuring import OK
from experiments.studies.outcome import Summary


def replay_table(summary: Summary) -> str:
    speedups = {
        method: {row["modes"]: row for row in rows if row["status"] == OK}
        for method, rows in summary.by_method().items()
    }
    lines = [
        r"\begin{table}",
        r"\centering",
        rf"\caption{{Speed-up over the full model ({summary.fom_seconds:.3g}\,s) for "
        rf"{latex_text(summary.study.name)}: the price, and the whole field, at every step.}}",
        rf"\begin{{tabular}}{{r{'rr' * len(speedups)}}}",
        r"\hline",
        " & ".join(["", *(rf"\multicolumn{{2}}{{c}}{{{latex_text(method)}}}" for method in speedups)]) + r" \\",
        "Modes" + " & price & field" * len(speedups) + r" \\",
        r"\hline",
    ]
    for modes in sorted({row["modes"] for row in summary.rows}):
        cells = [
            f"{rows[modes][name]:.0f}" if modes in rows else "--"
            for rows in speedups.values()
            for name in ("speedup", "field_speedup")
        ]
        lines.append(" & ".join([str(modes), *cells]) + r" \\")
    return "\n".join([*lines, r"\hline", r"\end{tabular}", r"\end{table}", ""])


def prediction_table(summary: Summary) -> str:
    raise NotImplementedError
