import numpy as np
import pandas as pd
import pytest
from pytest import approx

from pypsa_tcsuc.physics.frequency import reduced, response, stiffness, trajectory
from pypsa_tcsuc.physics.nadir import Directions, extract_bounds, fit_planes, gradient
from pypsa_tcsuc.verify.frequency import deepest_drop as audited_drop
from tests.support.oracle import deepest_drop

THERMAL_MIX = np.array([29500, 1500, 167433.3333, 30241.66667])


def fleet(seed, size):
    """Response vectors (M, D, R, F) of units with arbitrary data."""
    rng = np.random.default_rng(seed)
    gain = 10 ** rng.uniform(-1, 2, size)
    per_unit = [rng.uniform(1, 16, size), rng.uniform(0, 3, size), gain, gain * rng.random(size)]
    return np.column_stack(per_unit) * rng.uniform(50, 500, (size, 1))


def test_reference_table(shared):
    table = pd.read_csv(shared / "spec" / "frequency_reference.csv")
    assert len(table) == 8
    for row in table.itertuples():
        vector = [row.M_MWs, row.D_MW, row.R_g_MW, row.F_g_MW]
        expected = (row.rocof_Hz_per_s, row.nadir_Hz, row.t_nadir_s, row.steady_state_Hz)
        found = response(vector, row.loss_MW, row.f0_Hz, row.T_s)
        assert np.array(found) == approx(expected, rel=1e-8), row.case


def test_closed_form_and_audit_agree_with_integration():
    critical, no_governor, no_inertia = [8e3, 1e3, 8e3, 4e3], [12e3, 1e4, 0, 0], [0, 50, 900, 300]
    vectors = np.vstack([fleet(0, 40), critical, no_governor, no_inertia])
    integrated = [deepest_drop(*vector, 8.0) for vector in vectors]
    assert response(vectors, 1.0, 1.0, 8.0).nadir == approx(integrated, rel=1e-8)
    assert audited_drop(vectors, 8.0) == approx(integrated, rel=1e-4)


def test_trajectory_has_the_slope_depth_and_end_of_the_closed_form():
    figures = response(THERMAL_MIX, 400, 50, 8)
    drop = trajectory(THERMAL_MIX, 400, 50, 8, np.array([0, 1e-6, figures.nadir_time, 500]))
    assert drop == approx(
        np.array([0, 1e-6 * figures.rocof, figures.nadir, figures.steady_state]), rel=1e-5
    )


def test_stiffness_and_its_gradient():
    point = reduced(THERMAL_MIX, 8)
    assert stiffness(point) == approx(48689.40, abs=0.01)
    assert gradient(point) == approx([2.689822, 0.890589, 0.076549], abs=1e-6)


@pytest.mark.parametrize("size", [1, 2, 8])
def test_lifted_tangent_removes_no_pattern(size):
    units = reduced(fleet(size, size), 8)
    patterns = (np.arange(1, 2**size)[:, None] >> np.arange(size) & 1) @ units
    directions = Directions(units)
    for point in patterns[::17]:
        slope = gradient(point)
        assert (directions.lift(slope) * patterns @ slope >= stiffness(patterns)).all()


@pytest.mark.parametrize("approximate", [fit_planes, extract_bounds])
@pytest.mark.parametrize("size", [1, 2, 3, 5, 9])
@pytest.mark.parametrize("share", [0.3, 0.6, 0.98])
def test_stand_ins_admit_only_safe_patterns_and_always_all_units_on(approximate, size, share):
    units = fleet(size, size)
    patterns = (np.arange(2**size)[:, None] >> np.arange(size) & 1) @ units
    held = stiffness(reduced(patterns, 8))
    needed = share * held[-1]
    weights, level = approximate(units, np.zeros(4), needed, 8, np.random.default_rng(0))
    admitted = (patterns @ weights.T >= level - 1e-9 * needed).all(axis=1)
    assert admitted[-1]
    assert (held[admitted] >= needed).all()
