"""The cheapest setting of a contender that meets a task's accuracy.

A ladder is a family of settings from the cheapest to the finest, such as ever finer grids, and a rung is one of them.
A hit is a setting that meets the accuracy.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from experiments.timing import timed

Run = Callable[[], Any]
Stopwatch = Callable[[Run], tuple[Any, float]]

# Among hundreds of settings some are accurate by luck, as errors of opposite signs cancel. So a hit counts only if the
# next finer settings are nearly as good. "Nearly", because errors wobble as they fall, and a doubt goes to the peer.
_LUCK_FACTOR = 2.0
_CHECKS = 3  # on a ladder of grids, that reaches half the cell size
# The checks end early with one that takes this share of the time limit, as the next would starve the search.
_COSTLY_CHECK = 0.05
# A ladder's coarsest rungs say little about its promise, so every ladder is climbed to this share of the time limit.
_FIRST_LOOK = 5e-4
# Seconds under which one reading is mostly the cost of a cold cache, so the lesser of two is taken.
_SHORT = 0.01


def _alone(result: Any) -> Any:
    return result


class Setting(NamedTuple):
    """One way to do a task: the `runs` that take the time, and how their results `combine` into the answer.

    A search does each run once, however many settings share it, and charges its time to each of them.
    """

    name: str
    runs: tuple[Run, ...]
    combine: Callable[..., Any] = _alone

    def answer(self) -> Any:
        return self.combine(*(run() for run in self.runs))


# Settings of one family, from the cheapest to the finest. A setting that has no finer one is a ladder of its own.
Ladder = Iterable[Setting]


class Trial(NamedTuple):
    setting: Setting
    seconds: float
    error: float


class Search(NamedTuple):
    """Where no setting `met` the accuracy, `chosen` is the cheapest last rung of the ladders that came about closest.

    A search is `complete` if its time limit cut nothing off.
    """

    chosen: Trial
    met: bool
    complete: bool
    trials: list[Trial]
    seconds: float


@dataclass(eq=False)
class _Climb:
    """How far up one ladder the search has come."""

    rungs: Iterator[Setting]
    trials: list[Trial] = field(default_factory=list)

    @property
    def seconds(self) -> float:
        return self.trials[-1].seconds if self.trials else 0.0

    @property
    def steady_error(self) -> float:
        """The larger of the last two errors, since one may be lucky."""
        return max((trial.error for trial in self.trials[-2:]), default=math.inf)

    def outlook(self, accuracy: float, first_look: float) -> float:
        """A guess at the seconds that this ladder needs, if its error fell in proportion to the time spent."""
        if self.seconds <= first_look:
            return self.seconds
        return self.seconds * max(self.steady_error / accuracy, 1.0)

    def since_hit(self, accuracy: float) -> list[Trial]:
        """The first hit that no finer setting has shown to be luck, and those finer settings."""
        for index, trial in enumerate(self.trials):
            onwards = self.trials[index:]
            if trial.error <= accuracy and all(finer.error <= _LUCK_FACTOR * accuracy for finer in onwards):
                return onwards
        return []


@dataclass
class _Judge:
    """Tries settings, and keeps the record and the clock."""

    error: Callable[[Any], float]
    stopwatch: Stopwatch
    trials: list[Trial] = field(default_factory=list)
    spent: float = 0.0
    done: dict[Run, tuple[Any, float]] = field(default_factory=dict)

    @property
    def has_an_answer(self) -> bool:
        return any(trial.error < math.inf for trial in self.trials)

    def step_up(self, climb: _Climb) -> bool:
        """Try the ladder's next setting, and say whether it had one."""
        setting = next(climb.rungs, None)
        if setting is None:
            return False
        results, seconds = zip(*map(self._once, setting.runs))
        failed = any(result is None for result in results)
        error = math.inf if failed else float(self.error(setting.combine(*results)))
        trial = Trial(setting, sum(seconds), math.inf if math.isnan(error) else error)
        climb.trials.append(trial)
        self.trials.append(trial)
        return True

    def _once(self, run: Run) -> tuple[Any, float]:
        if run not in self.done:
            result, seconds = self._time(run)
            if seconds < _SHORT:
                _, again = self._time(run)
                seconds = min(seconds, again)
            self.done[run] = result, seconds
        return self.done[run]

    def _time(self, run: Run) -> tuple[Any, float]:
        def guarded() -> Any:
            try:
                return run()
            except RuntimeError:  # how QuantLib and SuperLU report a setting that breaks down
                return None

        result, seconds = self.stopwatch(guarded)
        self.spent += seconds
        return result, seconds


def _checked_hit(judge: _Judge, climb: _Climb, accuracy: float, to_beat: float, costly: float) -> Trial | None:
    """The ladder's hit, if it has one that takes less than `to_beat` seconds and that finer settings bear out."""
    while trials := climb.since_hit(accuracy):
        hit, *checks = trials
        if hit.seconds >= to_beat:
            return None
        checked = len(checks) >= _CHECKS or any(check.seconds > costly for check in checks)
        if checked or not judge.step_up(climb):
            return hit
    return None


def cheapest(
    ladders: Iterable[Ladder],
    error: Callable[[Any], float],
    accuracy: float,
    limit: float,
    stopwatch: Stopwatch = timed,
) -> Search:
    """Climb the most promising ladder, a rung at a time, and leave each once it costs more than the best so far.

    `error` judges a setting's answer, and must be within `accuracy`. No new setting is started after `limit`
    seconds, except the finer ones that show whether a hit was luck. `stopwatch` gives a run's result and seconds.
    """
    judge = _Judge(error, stopwatch)
    climbs = [_Climb(iter(ladder)) for ladder in ladders]
    still_open = list(climbs)
    best: Trial | None = None
    to_beat = math.inf
    while still_open and (judge.spent < limit or not judge.has_an_answer):
        climb = min(still_open, key=lambda climb: climb.outlook(accuracy, _FIRST_LOOK * limit))
        if not judge.step_up(climb):
            still_open.remove(climb)
        elif hit := _checked_hit(judge, climb, accuracy, to_beat, _COSTLY_CHECK * limit):
            best = hit
            to_beat = hit.seconds
        still_open = [climb for climb in still_open if climb.seconds < to_beat]
    if not judge.has_an_answer:
        raise FloatingPointError(f"None of the {len(judge.trials)} settings that were tried gave a finite answer.")
    return Search(best or _nearest_miss(climbs), best is not None, not still_open, judge.trials, judge.spent)


def _nearest_miss(climbs: list[_Climb]) -> Trial:
    """Its time is given as a lower bound. The very closest would not do: a cheaper ladder may be a rung from a hit."""
    started = [climb for climb in climbs if climb.trials]
    closest = min(started, key=lambda climb: (climb.steady_error, climb.trials[-1].error))
    near = [climb for climb in started if climb.steady_error < _LUCK_FACTOR * closest.steady_error]
    return min([closest, *near], key=lambda climb: climb.seconds).trials[-1]
