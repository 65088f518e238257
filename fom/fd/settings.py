"""The choices that define a finite-difference solve."""

from dataclasses import dataclass

from fom.fd.schemes import SCHEMES
from fom.support.checks import NOT_NEGATIVE, POSITIVE, Rule, choice, count, interval, scalar

MOST_NODES = 4_000_000
MOST_NODES_FOR_LU = 400_000


@dataclass(frozen=True, kw_only=True)
class FiniteDifferences:
    """Whatever is None is fitted to the problem, or is the scheme's usual value.

    `spot_range` and `highest_variance` bound the domain; a barrier takes the place of an end.
    `damping` counts the first steps that are each taken as two implicit half steps (Rannacher).
    `graded_steps` makes the steps grow from maturity; if None, they do for American exercise.
    At the highest spot the solution is linear, or has the slope `far_slope` exp(-q tau).
    At the highest variance it is "linear" in v, "flat" in v, or equal to the discounted "spot".
    """

    scheme: str = "modified-craig-sneyd"
    theta: float | None = None
    spot_cells: int = 128
    variance_cells: int = 64
    steps: int = 64
    grid: str = "sinh"
    spot_range: tuple[float, float] | None = None
    highest_variance: float | None = None
    upwind: bool = True
    averaging: bool = True
    damping: int = 1
    graded_steps: bool | None = None
    richardson: bool = False
    far_slope: float | None = None
    far_variance: str = "linear"

    def __post_init__(self) -> None:
        choice("scheme", self.scheme, SCHEMES)
        choice("grid", self.grid, ("sinh", "uniform"))
        choice("far_variance", self.far_variance, ("linear", "flat", "spot"))
        count("steps", self.steps, 1, 10_000_000)
        count("damping", self.damping, 0)
        nodes = count("spot_cells", self.spot_cells, 4) * count("variance_cells", self.variance_cells, 4)
        limit = MOST_NODES_FOR_LU if SCHEMES[self.scheme].needs_lu else MOST_NODES
        if nodes * (4 if self.richardson else 1) > limit:
            raise ValueError(
                f"spot_cells x variance_cells is {nodes:,}, but the limit for {self.scheme} is {limit:,}, "
                "and a quarter of that with richardson."
            )
        if self.theta is not None:
            scalar("theta", self.theta, Rule(lambda x: (x >= 0) & (x <= 1), "it must lie between 0 and 1"))
            if SCHEMES[self.scheme].fixed_theta and self.theta != SCHEMES[self.scheme].theta:
                raise ValueError(f"theta is {self.theta}, but {self.scheme} fixes its own. Use the scheme 'theta'.")
        if self.spot_range is not None:
            object.__setattr__(self, "spot_range", interval("spot_range", self.spot_range, NOT_NEGATIVE))
        if self.highest_variance is not None:
            scalar("highest_variance", self.highest_variance, POSITIVE)
        if self.far_slope is not None:
            scalar("far_slope", self.far_slope)

    @property
    def implicitness(self) -> float:
        return SCHEMES[self.scheme].theta if self.theta is None else float(self.theta)
