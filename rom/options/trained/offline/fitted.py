"""What a reducer's training hands to validation."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from fom.support.arrays import Matrix
from rom.options.trained.spec import Spec


@dataclass(frozen=True, eq=False)
class Fitted:
    spec: Spec  # that `arrays` are read with: a search may have changed its options
    arrays: Mapping[str, Matrix]  # those of the reducer's LAYOUT
    training: Mapping[str, Any] = field(default_factory=dict)  # see `Surrogate.training`
