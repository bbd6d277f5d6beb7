"""What a lazy rule is, and the memory of the rows that rules have found."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pypsa_tcsuc.methods.program import Hour
from pypsa_tcsuc.physics.topology import Opened

#: A rule is broken when it is missed by more than this, in MW.
TOLERANCE = 1e-5
#: The family of cuts that a method puts into the memory itself, and no rule looks for.
GIVEN = "given"


class Cut(NamedTuple):
    """A lazy row of one hour:  lower <= values . x[columns] <= upper."""

    key: tuple  # starts with the rule's name; a row with the same key is the same row
    columns: np.ndarray
    values: np.ndarray
    lower: float
    upper: float
    opened: Opened | None = None  # the topology it assumes; None for every topology
    proven: bool = True  # False if it may remove plans that hold
    buses: np.ndarray | None = None  # its weights on the buses' injections, for prices
    outage: int | None = None  # the outage it stands for,
    action: Opened = ()  # and the corrective openings it assumes


def make_cut(
    key: tuple,
    parts: Iterable[tuple[np.ndarray, np.ndarray, float]],
    lower: float,
    upper: float,
    **tags: object,
) -> Cut:
    """The cut on a sum of parts, each given as columns, coefficients and a constant."""
    columns, values, constants = zip(*parts, strict=True)
    merged, position = np.unique(np.concatenate(columns), return_inverse=True)
    total = np.bincount(position, np.concatenate(values), len(merged))
    kept, constant = (np.abs(total) > 1e-10) & (merged >= 0), sum(constants)
    row = merged[kept].astype(np.int32), total[kept]
    return Cut(key, *row, lower - constant, upper - constant, **tags)  # type: ignore[arg-type]


@dataclass
class Memory:
    """What the rules know of one hour."""

    cuts: dict[tuple[Opened | None, tuple], Cut] = field(default_factory=dict)
    #: The corrective openings that the cuts of a topology and an outage assume.
    pins: dict[tuple[Opened, int], Opened] = field(default_factory=dict)
    #: Searches that have been made, so that none is repeated on the same data.
    attempts: frozenset[Hashable] = frozenset()

    def copy(self) -> "Memory":
        """A copy that can grow on its own."""
        return Memory(dict(self.cuts), dict(self.pins), self.attempts)

    def add(self, cut: Cut) -> None:
        """Remember a cut."""
        self.cuts[cut.opened, cut.key] = cut

    def absorb(self, other: "Memory") -> None:
        """Take over what another solve has found, but for cuts that assume other openings."""
        self.pins = other.pins | self.pins
        self.cuts |= {key: cut for key, cut in other.cuts.items() if self._agrees(cut)}

    def repin(self, opened: Opened, outage: int, action: Opened) -> None:
        """Assume other corrective openings, and forget the cuts of the earlier ones."""
        self.pins[opened, outage] = action
        self.cuts = {key: cut for key, cut in self.cuts.items() if self._agrees(cut)}

    def _agrees(self, cut: Cut) -> bool:
        if cut.outage is None or cut.opened is None:
            return True
        return self.pins.get((cut.opened, cut.outage), cut.action) == cut.action


@dataclass
class Visit:
    """One hour of a subproblem, as a rule sees it."""

    hour: Hour
    opened: Opened | None  # None where the voltage law is relaxed
    memory: Memory
    proving: bool  # only proven rows may be returned
    integral: bool  # the statuses are whole
    #: Where rules keep solvers warm, shared by the visits of one subproblem.
    tools: dict[Hashable, Any]
    #: The corrective openings that the last check relied on, by outage.
    actions: dict[int, Opened] = field(default_factory=dict)


class Rule:
    """A family of constraints too large to write down."""

    #: Names the family in keys and in messages.
    name = ""
    #: False if the rows only refine the cost or the relaxation, so the next rule need not wait.
    restricts = True

    def standing(self, visit: Visit) -> list[Cut]:
        """Rows to start with, beside those remembered for this topology."""
        return []

    def broken(self, x: np.ndarray, visit: Visit) -> list[Cut]:
        """Rows that `x` breaks; none if and only if it meets the rule."""
        raise NotImplementedError

    def near(self, x: np.ndarray, visit: Visit) -> list[Cut]:
        """Rows that a solution close to `x` is likely to break."""
        return []

    def settle(self, x: np.ndarray) -> None:
        """Set the cost columns that this rule only bounds to their true values."""
