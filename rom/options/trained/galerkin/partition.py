"""A partition of the box into cells, each of which gets a local basis."""

from collections.abc import Mapping
from itertools import cycle, islice, pairwise
from typing import NamedTuple

import numpy as np

from fom.support.arrays import Matrix, Vector
from fom.systems.box import Box
from rom.options.trained.families import Family

_SPLIT_ORDER = ("sigma", "kappa", "theta", "rho", "barrier", "rate")  # those that shape the solution most come first
_SPLIT_IN_LOGS = ("kappa", "theta")  # prices change fastest where these are small


class Partition(NamedTuple):
    """`arrays` is what `cells_of` needs: for each cut, the input that it cuts, its level, and its step in the index."""

    boxes: list[Box]
    arrays: dict[str, Vector]


def split(family: Family, box: Box, cells: int) -> Partition:
    """Halve one parameter after another until there are `cells`, a power of two. A box of one point stays whole."""
    names = [name for name in _SPLIT_ORDER if name in family.inputs and name in box.varying]
    pieces = dict.fromkeys(names, 1)
    halvings = cells.bit_length() - 1
    for name in islice(cycle(names), halvings):
        pieces[name] *= 2

    boxes = [box]
    inputs = []
    levels = []
    steps = []
    for name, count in pieces.items():
        low, high = box[name]
        spacing = np.geomspace if name in _SPLIT_IN_LOGS and low > 0 else np.linspace
        edges = spacing(low, high, count + 1)
        for level in edges[1:-1]:
            inputs.append(family.inputs.index(name))
            levels.append(level)
            steps.append(len(boxes))
        boxes = [Box({**part, name: ends}) for ends in pairwise(edges) for part in boxes]
    arrays = {"split_input": np.array(inputs, int), "split_level": np.array(levels), "split_bit": np.array(steps, int)}
    return Partition(boxes, arrays)


def cells_of(inputs: Matrix, arrays: Mapping[str, Vector]) -> Vector:
    """For each row of the family's inputs, the index of its cell: the sum of the steps of the cuts that it is above."""
    above = inputs[:, arrays["split_input"]] > arrays["split_level"]
    return np.where(above, arrays["split_bit"], 0).sum(axis=1)
