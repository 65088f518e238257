"""A weighted subsample of the scenarios, stratified by remoteness, on which a model is judged while it is learnt."""

from dataclasses import dataclass

import numpy as np

from fom.support.arrays import Vector
from rom.options.scenarios.family import Family

_SIZE = 1500  # so many of the most remote rows, and so many of the others at random


@dataclass(frozen=True, eq=False)
class Subsample:
    """The errors of its rows tell how many would fail, at a cost that does not grow with the family."""

    family: Family
    rows: Vector
    weights: Vector  # the rows that each stands for

    @classmethod
    def of(cls, family: Family, random: np.random.Generator) -> "Subsample":
        inputs = np.column_stack([family.points, np.log(family.spots), np.sqrt(family.variances)])
        remoteness = np.sum(((inputs - inputs.mean(axis=0)) / (inputs.std(axis=0) + np.finfo(float).eps)) ** 2, axis=1)
        remote, others = np.split(np.argsort(-remoteness), [_SIZE])
        drawn = random.choice(others, min(_SIZE, len(others)), replace=False)
        weights = np.concatenate([np.ones(len(remote)), np.full(len(drawn), len(others) / max(len(drawn), 1))])
        return cls(family, np.concatenate([remote, drawn]), weights)

    def equations(self, is_chosen: Vector) -> float:
        """About how many solves the full model would need for the rows that the chosen ones stand for."""
        count = self.family.equation_count
        if count == self.family.size:
            return float(self.weights @ is_chosen)
        _, first = np.unique(self.family.equations[self.rows[is_chosen]], return_index=True)
        return min(float(self.weights[is_chosen][first].sum()), count)

    def median(self, values: Vector) -> float:
        order = np.argsort(values)
        return float(values[order[np.searchsorted(np.cumsum(self.weights[order]), self.weights.sum() / 2)]])

    def draw(self, is_chosen: Vector, count: int, known: Vector, random: np.random.Generator) -> Vector:
        """Up to `count` chosen rows, as dense as the family's. No two share an equation, nor one with a `known` row."""
        equations = self.family.equations
        is_new = is_chosen & ~np.isin(equations[self.rows], equations[known])
        shuffled = self.rows[is_new][np.argsort(random.exponential(1 / self.weights[is_new]))]
        _, first = np.unique(equations[shuffled], return_index=True)
        return shuffled[np.sort(first)[:count]]
