"""Shifts, spectra, tables, figures and the report, from real transitions that are given known energies."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers.analysis_cases import FORMALDEHYDE, analysed, calculations, study, tda, tumbled, with_roots
from helpers.pages import Page
from scipy import constants

from mlcc_core.analysis import layout, spectra
from mlcc_core.analysis.ensemble import build_ensemble, write_ensemble
from mlcc_core.analysis.statistics import estimate
from mlcc_core.model.result import STATE_PROPERTIES, Failure
from mlcc_core.report.page import write_report
from mlcc_core.report.tables import write_tables
from mlcc_core.storage.chunked import StoreError

MARKUP = "<script>alert(1)</script>"
FAILURE = Failure(f"The SCF of {MARKUP} did not converge.")
TABLES = ("excitations", "shifts", "spectra")


@pytest.fixture(scope="module")
def frames():
    result = tda(*FORMALDEHYDE, 2)

    def make(energies, strength=0.1):
        return [with_roots(result, [0, 1], [energy, energy + 3], [strength] * 2) for energy in energies]

    return make


def write_all(folder, items, settings):
    store = folder / "ensemble.zarr"
    write_ensemble(iter(items), store, settings, 0.2)
    write_tables(store, *(folder / f"{name}.csv" for name in TABLES))
    write_report(store, [], folder / "report.html")
    return [pd.read_csv(folder / f"{name}.csv") for name in TABLES], (folder / "report.html").read_text()


def test_the_error_is_that_of_the_paired_differences(frames):
    rng = np.random.default_rng(0)
    vacuum, gas = 4 + 0.2 * rng.normal(size=12), 4.1 + 0.1 * rng.normal(size=5)
    shift = 0.2 + 0.01 * rng.normal(size=12)
    band = analysed(vacuum=frames(vacuum), solution=frames(vacuum + shift), gas=frames(gas)).sel(band=1)
    assert band.shift_ev == pytest.approx(shift.mean())
    assert band.shift_error_ev == pytest.approx(estimate(shift).error) and band.shift_error_ev < 0.01
    assert band.running_shift_ev.values == pytest.approx(shift.cumsum() / np.arange(1, 13))
    assert band.geometric_shift_ev == pytest.approx(vacuum.mean() - gas.mean())
    assert band.total_shift_ev == pytest.approx(float(band.geometric_shift_ev + band.shift_ev))
    expected = np.hypot(estimate(vacuum + shift).error, estimate(gas).error)
    assert band.total_shift_error_ev == pytest.approx(expected)


def test_a_failed_frame_leaves_both_phases(frames):
    part = analysed(
        vacuum=[*frames([4, 9, 4.2]), FAILURE], solution=[*frames([4.1]), FAILURE, *frames([4.5, 9])]
    )
    band = part.sel(band=1)
    assert (band.n_frames, band.n_failed, band.n_absent) == (2, 2, 0)
    assert [band.vacuum_ev, band.solution_ev, band.shift_error_ev] == pytest.approx([4.1, 4.3, 0.1])


def test_one_gas_geometry_has_no_error_but_one_surviving_gas_frame_has_an_unknown_one(frames):
    phases = {"vacuum": frames([4, 4.2]), "solution": frames([4.1, 4.5])}
    assert analysed(**phases, gas=frames([4])).total_shift_error_ev[0] == pytest.approx(0.2)
    assert np.isnan(analysed(**phases, gas=[*frames([4]), FAILURE]).total_shift_error_ev[0])


def test_a_weight_of_two_counts_as_two_frames(frames):
    vacuum, solution = frames([4.0, 4.1, 4.3]), [*frames([4.2], 0.3), *frames([4.2, 4.7])]
    twice = analysed(vacuum=[vacuum[0], *vacuum], solution=[solution[0], *solution])
    items = [replace(c, weight=1 + (c.frame == 0)) for c in calculations(vacuum=vacuum, solution=solution)]
    weighted = build_ensemble(items, study(), 0.2).isel(system=0, method=0)
    for name in ("shift_ev", "vacuum_ev", "molar_absorptivity", "maximum_ev", "mean_strength"):
        np.testing.assert_allclose(weighted[name], twice[name], rtol=1e-9)
    assert (weighted.n_effective <= 16 / 6).all()


def test_a_high_level_method_gets_its_shift_over_all_low_level_frames(frames, tmp_path):
    """The high level has another basis, other axes, the other order of roots, and loses its first frame."""
    rng = np.random.default_rng(0)
    vacuum, shift, gas = 4 + 0.1 * rng.normal(size=(3, 30)) - [[0], [3.8], [0]]
    result = tda(FORMALDEHYDE[0], tumbled(FORMALDEHYDE[1], rng), 2, "6-31g")

    def high_level(energies):
        return [with_roots(result, [1, 0], [2, 1 + 0.9 * energy]) for energy in energies]

    few = calculations(
        method="large",
        vacuum=[FAILURE, *high_level(vacuum[1:])],
        solution=high_level(vacuum + shift),
        gas=high_level(gas),
    )
    items = calculations(
        method="small", vacuum=frames(vacuum), solution=frames(vacuum + shift), gas=frames(gas)
    )
    settings = study(methods=["small", "large"]) | {
        "corrections": [{"low_level": "small", "high_level": "large"}]
    }
    settings["analysis"]["bands"] = [
        {"name": "low", "root": 1, "method": "small"},
        {"name": "low", "root": 2, "method": "large"},
    ]
    (_, table, _), page = write_all(tmp_path, items + [item for item in few if item.frame % 6 == 0], settings)
    low, band = (table.set_index(["method", "band"]).loc[key] for key in (("small", 1), ("large", 2)))
    assert (band.n_frames, band.n_low_level_frames, low.n_low_level_frames) == (4, 30, 0)
    assert list(table.columns[-4:-2]) == ["n_low_level_frames", "multiplicity"]
    assert table.n_cheap_frames.equals(table.n_low_level_frames)
    for name in ("shift_ev", "shift_error_ev", "total_shift_ev", "total_shift_error_ev"):
        assert band[f"corrected_{name}"] == pytest.approx(0.9 * low[name], abs=1e-8)
    defined = table.query("method == 'large' and band_name == 'low'")
    assert defined.corrected_shift_ev.item() == pytest.approx(band.corrected_shift_ev)
    assert band.direction == "blue"
    assert band.shift_ev == pytest.approx(0.9 * shift[6::6].mean())
    assert f"{band.corrected_shift_ev:+.3f} ± {band.corrected_shift_error_ev:.3f}" in page


def test_low_level_frames_without_a_bare_solute_count_in_the_total_shift(frames, tmp_path):
    rng = np.random.default_rng(1)
    phases = dict(zip(("vacuum", "solution", "gas"), 4 + 0.1 * rng.normal(size=(3, 24)), strict=True))
    low = {phase: frames(values) for phase, values in phases.items()}
    low["solution"][1] = with_roots(low["solution"][1], [1], [7.0])  # which lacks the band
    high = {phase: frames(1 + 0.9 * values) for phase, values in phases.items()}
    items = [c for c in calculations(method="small", **low) if c.phase != "vacuum" or c.frame % 3 == 0]
    items += [c for c in calculations(method="large", **high) if c.frame % 6 == 0]
    settings = study(methods=["small", "large"]) | {
        "corrections": [{"low_level": "small", "high_level": "large", "bare_every": 3}]
    }
    (_, table, _), _ = write_all(tmp_path, items, settings)
    small, large = (table.set_index(["method", "band"]).loc[name, 1] for name in ("small", "large"))
    total = np.delete(phases["solution"], 1).mean() - phases["gas"].mean()
    assert large.corrected_total_shift_ev == pytest.approx(0.9 * total)
    in_solution = np.delete(phases["solution"], 1)
    assert large.corrected_solution_ev == pytest.approx(1 + 0.9 * in_solution.mean())
    assert large.corrected_solution_error_ev == pytest.approx(0.9 * estimate(in_solution).error)
    assert np.isnan(small.corrected_solution_ev)
    shifts = phases["solution"] - phases["vacuum"]
    assert large.corrected_shift_ev == pytest.approx(0.9 * shifts[::3].mean())
    assert (small.n_failed, large.n_low_level_frames) == (0, 23)
    assert "Absent from 1 of 16 frames without a bare solute" in small.caveats
    assert "caveats of band 1 of small hold" in large.caveats


def test_the_spectrum_has_the_area_width_and_error_of_its_lines(frames):
    c = constants
    area = c.N_A * c.e**2 * c.h / (4 * c.epsilon_0 * c.m_e * c.c * np.log(10)) * 10 / c.e
    part = analysed(solution=frames([4.003], 0.1) + frames([4.003], 0.3)).sel(phase="solution")
    assert part.molar_absorptivity.integrate("photon_energy_ev") == pytest.approx(0.4 * area, rel=1e-5)
    assert part.molar_absorptivity_error.values == pytest.approx(part.molar_absorptivity.values / 2)
    assert part.maximum_ev.values == pytest.approx([4.003, 7.003], abs=1e-4)
    assert part.fwhm_ev.values == pytest.approx(0.2, abs=1e-3)
    assert part.maximum_absorptivity.values == pytest.approx(area * 0.93944, rel=1e-4)
    assert part.complete_below_ev == pytest.approx(7.003)
    assert part.wavelength_nm.values == pytest.approx(c.h * c.c / c.e * 1e9 / part.photon_energy_ev.values)


def test_the_error_of_a_maximum_is_its_spread_between_studies():
    rng = np.random.default_rng(0)
    grid, strengths = np.arange(3.3, 4.7, 0.01), np.ones(60)
    studies = 4 + 0.08 * rng.normal(size=(200, 60))
    maxima = [grid[np.exp(-np.log(16) * ((grid - e[:, None]) / 0.2) ** 2).sum(0).argmax()] for e in studies]
    errors = [
        spectra.maximum_error(energies[:, None], strengths[:, None], grid, 0.2) for energies in studies[:30]
    ]
    assert np.mean(errors) == pytest.approx(np.std(maxima), rel=0.25)


@pytest.fixture(scope="module")
def written(frames, tmp_path_factory):
    """Two systems with different frames. One method has no strengths and one frame; one pair failed whole."""
    folder = tmp_path_factory.mktemp("results")
    system = f"=1+1 $\\x$ ../{MARKUP}"
    settings = study(["first", "second"], ["full", "bare"])
    settings["systems"][1] |= {"name": system, "trajectory": f"{MARKUP}.xtc"}
    warned = [
        replace(frame, warnings=[f"State 1 is {n}% odd."]) for n, frame in enumerate(frames([4.2, 4.4]))
    ]
    items = [
        *calculations(
            "first", "full", vacuum=frames([4, 4.1, 4]), solution=[*warned, FAILURE], gas=frames([4])
        ),
        *calculations("first", "bare", vacuum=frames([4], np.nan), solution=frames([3.5], np.nan)),
        *(
            replace(item, frame=70)
            for item in calculations(system, "full", vacuum=[FAILURE], solution=[FAILURE])
        ),
        *calculations(
            system, "bare", vacuum=[with_roots(warned[0], [])], solution=[with_roots(warned[0], [])]
        ),
    ]
    return folder, system, *write_all(folder, reversed(items), settings)


def test_tables(written):
    _, system, (excitations, shifts, spectrum), _ = written
    first = shifts[shifts.system == "first"].set_index(["method", "band"])
    columns = ["n_frames", "n_failed", "vacuum_ev", "solution_ev", "shift_ev", "shift_error_ev", "gas_ev"]
    assert first.loc[("full", 1), columns].tolist() == pytest.approx([2, 1, 4.05, 4.3, 0.25, 0.05, 4])
    assert first.loc[("bare", 1), columns].tolist() == pytest.approx(
        [1, 0, 4, 3.5, -0.5, np.nan, np.nan], nan_ok=True
    )
    failed = shifts[shifts.system == f"'{system}"]
    assert failed[["method", "n_frames", "n_failed"]].values.tolist() == [["full", 0, 1]]

    assert {item.name for item in STATE_PROPERTIES[:11]} <= set(excitations)
    assert excitations.groupby("status").size().to_dict() == {"converged": 12 + 4 + 2, "not_converged": 3}
    assert excitations[excitations.status != "converged"].frame.tolist() == [2, 70, 70]
    assert excitations.dropna(subset="state").eval("state == band").all()

    assert set(spectrum.method) == {"full"} and set(spectrum.phase) == {"solution", "vacuum", "gas"}
    solution = spectrum[spectrum.phase == "solution"]
    assert solution[solution.complete].energy_ev.max() == pytest.approx(7.2, abs=0.011)


def test_xarray_opens_the_store_without_a_warning(written, recwarn):
    ensemble = xr.open_zarr(written[0] / "ensemble.zarr")
    assert ensemble.shift_ev.loc["first", "full", 1].values == pytest.approx(0.25)
    assert ensemble.energy_ev.units == "eV" and "pyscf" in ensemble.versions and "sto-3g" in ensemble.settings
    assert not recwarn.list


@pytest.mark.parametrize("failed", [True, False])
def test_a_study_without_any_root(failed, frames, tmp_path):
    outcome = FAILURE if failed else with_roots(frames([4])[0], [])
    tables, text = write_all(tmp_path, calculations(vacuum=[outcome], solution=[outcome]), study())
    assert [len(table) for table in tables] == [2, failed, 0]
    assert ("No calculation converged" if failed else "No excited states") in text


def test_an_older_ensemble_lacks_values_but_not_columns(frames, tmp_path):
    ensemble = build_ensemble(calculations(vacuum=frames([4]), solution=frames([4.1])), study(), 0.2)
    newer = ["singles_weight", "moment_shift_ev", "direction", "band_name", "input_caveats"]
    layout.save(ensemble.drop_vars(newer).drop_dims("measured_point"), store := tmp_path / "old.zarr")
    write_tables(store, *(tmp_path / f"{name}.csv" for name in TABLES))
    write_report(store, [], tmp_path / "report.html")
    excitations, shifts = (pd.read_csv(tmp_path / f"{name}.csv") for name in TABLES[:2])
    assert shifts.shift_ev.tolist() == pytest.approx([0.1, 0.1]) and excitations.energy_ev.notna().all()
    assert excitations.singles_weight.isna().all() and shifts.moment_shift_ev.isna().all()


def test_early_warnings_reach_the_table_and_failed_frames_the_report(frames, tmp_path):
    class Refused(Failure):
        status = "refused"

    solution = frames([4.1] * 3) + [Refused(f"Atom {7 + (n > 12)} overlaps.") for n in range(14)]
    items = calculations(vacuum=frames([4] * 17), solution=solution, gas=frames([4, 4]))
    items = [
        replace(
            c, warnings=[f"A hole {c.frame - 0.5} Å wide."] * (c.frame < 2) + ["No box."] * (c.phase != "gas")
        )
        for c in reversed(items)
    ]
    write_ensemble(items, store := tmp_path / "e.zarr", study(), 0.2)
    write_tables(store, *(tmp_path / f"{name}.csv" for name in TABLES))
    for caveats in pd.read_csv(tmp_path / "shifts.csv").caveats:
        assert caveats.count("A hole") == caveats.count("In 17 of 17 frames: No box.") == 1
        assert "In 2 of 17 frames and 2 of 2 gas-phase frames: A hole -0.5 Å wide." in caveats
    write_report(store, [], tmp_path / "report.html")
    text = Page((tmp_path / "report.html").read_text()).text
    assert f"(solution, frames {', '.join(map(str, range(3, 16)))}): Atom 7 overlaps." in text
    assert "(solution, frame 16): Atom 8 overlaps." in text and "14 of 17 frames failed" in text


def test_a_damaged_store_is_refused(frames, tmp_path):
    store = tmp_path / "ensemble.zarr"
    with pytest.raises(StoreError, match="not a complete ensemble"):
        layout.load(store)
    write_ensemble(calculations(vacuum=frames([4]), solution=frames([4.1])), store, study(), 0.2)
    next((store / "shift_ev").glob("c.*")).unlink()
    with pytest.raises(StoreError, match="does not hold what was written"):
        layout.load(store)
