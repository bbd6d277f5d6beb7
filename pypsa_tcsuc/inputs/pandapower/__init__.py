"""pandapower nets as PyPSA networks."""

from pypsa_tcsuc.inputs.pandapower.convert import from_pandapower

__all__ = ["from_pandapower"]
