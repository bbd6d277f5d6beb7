"""The options that define a problem, as one value that a result file can hold."""

import json
from dataclasses import asdict, dataclass, fields
from typing import Any, Self

from pypsa_tcsuc.errors import InputError
from pypsa_tcsuc.options.features import Balancing, Frequency, Reserve, Risk, Security, Switching
from pypsa_tcsuc.options.fields import Checked

DEFAULT_VOLL = 10_000.0

FEATURES: dict[str, type] = {
    "switching": Switching,
    "security": Security,
    "reserve": Reserve,
    "frequency": Frequency,
    "balancing": Balancing,
    "risk": Risk,
}


@dataclass(frozen=True)
class Options(Checked):
    """Everything beside the network that decides which plans hold and what they cost."""

    switching: Switching | None = None
    security: Security | None = None
    reserve: Reserve | None = None
    frequency: Frequency | None = None
    balancing: Balancing | None = None
    risk: Risk | None = None
    voll: Any = DEFAULT_VOLL
    cyclic: bool = False

    def __post_init__(self) -> None:
        for name, kind in FEATURES.items():
            value = getattr(self, name)
            if value is not None and not isinstance(value, kind):
                self._refuse(name, f"a tc.{kind.__name__}(...) or None", value)
        self._labelled("voll")
        self._flag("cyclic")

    def keywords(self) -> dict[str, Any]:
        """The keywords of `solve` that pose this problem."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def to_json(self) -> str:
        """The text stored in a result."""
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> Self:
        """Read what `to_json` wrote."""
        values = json.loads(text)
        for name, kind in FEATURES.items():
            if values.get(name) is not None:
                values[name] = from_mapping(kind, values[name])
        return from_mapping(cls, values)


def from_mapping(kind: Any, values: Any) -> Any:
    """Make an option from the keys of a file, naming those it does not have."""
    try:
        return kind(**values)
    except TypeError as error:
        known = ", ".join(field.name for field in fields(kind))
        cause = str(error).replace(".__init__()", "")
        raise InputError(f"{cause}. Its fields are: {known}.") from error
