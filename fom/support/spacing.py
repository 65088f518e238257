"""Whether times are evenly spaced, judged at the precision in which they were given."""

from typing import Any

import numpy as np

from fom.support.arrays import Vector

# Steps may differ by this fraction of a step, as they do when times were printed to seven digits or so.
_STEP_TOLERANCE = 2e-6
# A step is the difference of two times, and each was rounded about twice: start + index * step.
_ROUNDINGS = 2


def even_step(times: Vector) -> float | None:
    """The step of times that rise evenly, but for the rounding of their own type. None for any others."""
    if times.ndim != 1 or len(times) < 2 or not np.isfinite(times).all():
        return None
    rounding = _ROUNDINGS * float(np.spacing(np.abs(times).max()))
    times = times.astype(float)
    step = (times[-1] - times[0]) / (len(times) - 1)
    jitter = np.abs(np.diff(times) - step).max()
    drift = np.abs(times - np.linspace(times[0], times[-1], len(times))).max()
    # However coarse the rounding, half a step off is a missing or a repeated time.
    if jitter <= _STEP_TOLERANCE * step + rounding and max(jitter, drift) < step / 2:
        return float(step)
    return None


def step_from_zero(times: Vector) -> float | None:
    """The step dt of times that are dt, 2 dt, 3 dt and so on. None for any others."""
    if times.ndim != 1 or len(times) == 0:
        return None
    # Every reduced solve asks, and the full test would take longer than the solve. Exact times pass here.
    step = float(times[-1]) / len(times)
    if 0 < step < np.inf and np.abs(times - step * np.arange(1, len(times) + 1)).max() <= _STEP_TOLERANCE / 2 * step:
        return step
    return even_step(np.insert(times, 0, 0))


def in_double(times: Any) -> Vector:
    """`times` in double precision. Evenly spaced ones of a lower precision are put back on their even grid."""
    given = np.asarray(times)
    if given.dtype in (np.float16, np.float32):
        if step := step_from_zero(given):
            return step * np.arange(1, len(given) + 1)
        if step := even_step(given):
            return float(given[0]) + step * np.arange(len(given))
    return np.array(given, dtype=float)
