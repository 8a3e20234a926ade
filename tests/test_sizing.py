"""An active space that is chosen by a tolerance, against the model with all orbitals."""

import numpy as np
import pytest

from mlcc_core import calculate
from mlcc_core.orbitals.sizing import grow
from mlcc_core.orbitals.transition import Ranking
from mlcc_core.records import HARTREE_EV

CLUSTER = """10

C 0 0 0
O 0 0 1.21
H 0 0.94 -0.58
H 0 -0.94 -0.58
O 0.1 2.4 2.8
H 0.05 1.6 2.25
H 0.8 2.25 3.45
O 0.2 -2.6 2.9
H 0.1 -1.8 2.35
H -0.5 -2.5 3.55
"""


@pytest.mark.parametrize(
    ("whole", "changes"), [("cc2", {}), ("ccsd", {}), ("ccsd", {"levels": ["ccs", "cc2", "ccsd"]})]
)
def test_the_default_space_is_smaller_and_within_its_tolerance(tmp_path, whole, changes):
    (tmp_path / "a.xyz").write_text(CLUSTER)
    method = {"basis": "6-31g", "states": 1, "oscillator_strengths": False}
    full = calculate(tmp_path / "a.xyz", method | {"model": whole})
    found = calculate(tmp_path / "a.xyz", method | {"model": f"ml{whole}"} | changes)
    assert abs(found.excitation_energies_ev - full.excitation_energies_ev) < found.truncation_error_ev < 0.03
    assert np.prod(found.orbitals[whole]) < 0.8 * np.prod(full.orbitals[whole])


def test_a_turning_point_is_not_convergence():
    """A curve like acetone's, whose energy rests 0.055 eV too low before it rises to its limit."""
    weights = 0.5 ** np.arange(30)
    rankings = [Ranking(kind, np.eye(30), weights, np.zeros(29, bool)) for kind in ("occupied", "virtual")]
    errors = dict(
        zip(range(10, 18), [-0.01, -0.055, -0.054, -0.032, -0.017, -0.004, -0.002, -0.001], strict=True)
    )

    def energies_of(sizes):
        return np.array([4 + errors[sizes["cc2"]["occupied"]]]) / HARTREE_EV

    sizes, error = grow(rankings, ["cc2", "ccs"], 0.03, energies_of)
    assert abs(errors[sizes["cc2"]["occupied"]]) < error < 0.03


def test_weight_that_keeps_a_core_hole_active_does_not_loosen_the_tolerance():
    weights = 0.5 ** np.arange(30)

    def chosen(on_top):
        holes = Ranking("occupied", np.eye(30), weights + on_top * np.eye(30)[0], np.zeros(29, bool))
        particles = Ranking("virtual", np.eye(30), weights, np.zeros(29, bool))
        return grow([holes, particles], ["cc2", "ccs"], 0.03, lambda sizes: np.ones(1))

    assert chosen(6.0) == chosen(0.0)
