"""What the audit reports."""

from dataclasses import asdict, dataclass, fields
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class Violation:
    """One rule that a plan breaks: where, by how much, and in words."""

    rule: str
    component: str
    scenario: str | None
    snapshot: object | None
    amount: float
    message: str

    def __str__(self) -> str:
        return self.message


class Audit(list[Violation]):
    """The violations of a plan: a list, empty when the plan holds."""

    #: The report of the AC check, if it was asked for.
    ac: Any = None
    #: What the audit could not check, in words.
    unchecked: tuple[str, ...] = ()

    @property
    def empty(self) -> bool:
        """Whether the plan holds."""
        return not self

    def to_frame(self) -> pd.DataFrame:
        """One row per violation."""
        return pd.DataFrame(map(asdict, self), columns=[f.name for f in fields(Violation)])

    def __str__(self) -> str:
        shown = 20
        lines = [f"The audit found {len(self)} violation(s):" if self else "The audit passed."]
        lines += [f"  {violation}" for violation in self[:shown]]
        if len(self) > shown:
            lines.append(f"  and {len(self) - shown} more")
        lines += [f"Not checked: {what}" for what in self.unchecked]
        return "\n".join(lines + ([] if self.ac is None else [str(self.ac)]))
