"""The reserve that a plan claims to hold."""

import numpy as np

from pypsa_tcsuc.verify.schedule import Schedule


def check_reserve(plan: Schedule) -> None:
    """Each provider can deliver its part, and the parts meet every requirement."""
    case, rules = plan.case, plan.problem.options.reserve
    units, storage = case.generators, case.storage_units
    reserve, stored = plan["reserve"], plan["storage_reserve"]
    most = np.where(plan["status"] > 0.5, units.reserve_max, 0.0)
    what = "holds {} MW of reserve that it cannot deliver"
    plan.check("reserve", "Generator", units.names, np.maximum(-reserve, reserve - most), what)
    hours = case.storage_hours[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        lasts = np.where(
            hours > 0, plan["storage_soc"] * storage.dispatch_efficiency / hours, np.inf
        )
    most = np.minimum(storage.dispatch_max - plan["storage_p"], lasts + plan["storage_charge"])
    most = np.minimum(most, storage.reserve_max).clip(0)
    plan.check("reserve", "StorageUnit", storage.names, np.maximum(-stored, stored - most), what)
    if rules is None:
        return
    weight = case.supply_weight(units)
    total = reserve @ weight + stored @ case.supply_weight(storage)
    plan.check(
        "reserve", "The reserve", None, plan.problem.reserve_needed - total, "is {} MW short"
    )
    if rules.largest_unit:
        uncovered = (plan["p"] + reserve) * weight - total[..., None]
        plan.check(
            "reserve", "Generator", units.names, uncovered, "has {} MW that no reserve covers"
        )
