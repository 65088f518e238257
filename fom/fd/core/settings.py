"""The choices that define a finite-difference solve."""

from dataclasses import dataclass

from fom.fd.core.schemes import SCHEMES, USUAL_CORRECTOR, Weights
from fom.support.checks import NOT_NEGATIVE, POSITIVE, Rule, choice, count, interval, scalar

MOST_NODES = 4_000_000
MOST_NODES_FOR_LU = 400_000  # sparse factors fill in, and take far more memory than the grid
_MOST_STEPS = 10_000_000
_FEWEST_CELLS = 4  # the widest stencil spans five nodes
_SHARE = Rule(lambda x: (x >= 0) & (x <= 1), "it must lie between 0 and 1")


@dataclass(frozen=True, kw_only=True)
class FiniteDifferences:
    """The scheme, grid and steps of `solve_fd`. Whatever is None is fitted to the problem, or is the scheme's own.

    `scheme` is one of the ADI schemes "douglas", "craig-sneyd", "modified-craig-sneyd" and "hundsdorfer-verwer", or
    one that does not split the operator: "explicit", "implicit", "crank-nicolson" or "theta".
    `theta`, from 0 to 1, weighs the implicit part of a step. It is usually 1/2, but 1/3 for "modified-craig-sneyd" and
    1/2 + sqrt(3)/6 for "hundsdorfer-verwer". "explicit", "implicit" and "crank-nicolson" fix their own.
    `corrector_weight`, from 0 to 1, weighs the explicit correction that follows the predictor: zeta, on the mixed term,
    in "craig-sneyd", and mu, on the whole operator, in "hundsdorfer-verwer". Other schemes refuse it. Any but the usual
    1/2 costs the second order in time, and a mu below 2 theta (1 - theta) is unstable for long steps.

    `spot_cells` and `variance_cells` count the grid's cells, and `steps` the steps in time. Dates may add a few.
    `grid` is "sinh", which is graded towards the strike, any barrier and a variance of 0, or "uniform".
    `spot_range` holds the lowest and the highest spot. A barrier takes the place of an end.
    `highest_variance` ends the domain in the variance, which starts at 0.

    `upwind` takes convection with a third-order stencil that leans upwind, and not with a central one.
    `averaging` averages the payoff over the cells at its kinks and jumps.
    `damping` counts the first steps that are each taken as two implicit half steps (Rannacher).
    `graded_steps` makes the steps grow from maturity. If None, they do for American exercise.
    `richardson` also solves a grid twice as fine, and extrapolates. That one takes twice the steps, or four times as
    many if the scheme with these weights is of first order in time.

    `far_slope` gives the price the slope far_slope exp(-q tau) at the highest spot. If None, it is linear there.
    `far_variance` makes the price at the highest variance "linear" in v, "flat" in v, or the discounted "spot".
    """

    scheme: str = "modified-craig-sneyd"
    theta: float | None = None
    corrector_weight: float | None = None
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
        count("steps", self.steps, 1, _MOST_STEPS)
        count("damping", self.damping, 0)
        self._check_cells()
        self._check_weights()
        if self.spot_range is not None:
            object.__setattr__(self, "spot_range", interval("spot_range", self.spot_range, NOT_NEGATIVE))
        if self.highest_variance is not None:
            scalar("highest_variance", self.highest_variance, POSITIVE)
        if self.far_slope is not None:
            scalar("far_slope", self.far_slope)

    def _check_cells(self) -> None:
        nodes = count("spot_cells", self.spot_cells, _FEWEST_CELLS)
        nodes *= count("variance_cells", self.variance_cells, _FEWEST_CELLS)
        finest = 4 * nodes if self.richardson else nodes
        limit = MOST_NODES_FOR_LU if SCHEMES[self.scheme].needs_lu else MOST_NODES
        if finest > limit:
            raise ValueError(
                f"spot_cells x variance_cells is {nodes:,}, but the limit for {self.scheme} is {limit:,}, "
                "and a quarter of that with richardson."
            )

    def _check_weights(self) -> None:
        scheme = SCHEMES[self.scheme]
        if self.theta is not None:
            scalar("theta", self.theta, _SHARE)
            if scheme.fixed_theta and self.theta != scheme.theta:
                raise ValueError(f"theta is {self.theta}, but {self.scheme} fixes its own. Use the scheme 'theta'.")
        if self.corrector_weight is not None:
            scalar("corrector_weight", self.corrector_weight, _SHARE)
            if not scheme.free_corrector:
                others = " or ".join(repr(name) for name, other in SCHEMES.items() if other.free_corrector)
                raise ValueError(
                    f"corrector_weight is {self.corrector_weight}, but {self.scheme} has no such weight. "
                    f"Leave it out, or use the scheme {others}."
                )

    @property
    def implicitness(self) -> float:
        """The theta in use: the one given, or else the scheme's usual one."""
        return SCHEMES[self.scheme].theta if self.theta is None else float(self.theta)


def weights_of(settings: FiniteDifferences) -> Weights:
    corrector = USUAL_CORRECTOR if settings.corrector_weight is None else float(settings.corrector_weight)
    return Weights(settings.implicitness, corrector)
