"""Weights and measured spectra as people save them, and the keys that join methods."""

import numpy as np
import pytest

from mlcc_core.errors import InputError
from mlcc_core.study.userdata import read_spectrum, read_weights
from mlcc_core.study_settings import load_study


def written(tmp_path, text, encoding="utf-8"):
    (tmp_path / "a b.csv").write_bytes(text.encode(encoding))
    return str(tmp_path / "a b.csv")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "247.9684,0.5\n309.9605,1.5\n",
        "Scan 2\r\nWavelength (nm);Abs\r\n309,9605;1,5\r\n\r\n247,9684;0,5\r\n",
        "# E/eV\tε (L mol-1 cm-1)\n4\t1.5d0\n5\t5e-1\n",
        "energy, ε / M⁻¹ cm⁻¹\n4, 1.5\n5, 0.5\n",
        "wavenumber (cm-1),A\n32262.18,1.5\n40327.72,0.5\n",
        "eV,A,note\n4,1.5,checked\n5,0.5,in nm mode\n",
        "Energy (kJ/mol),A\n385.9413,1.5\n482.4267,0.5\n",
        "E / kcal mol-1\tA\n92.2422\t1.5\n115.3027\t0.5\n",
        "Wavenumber [1/cm];A\n32262.18;1.5\n40327.72;0.5\n",
        "wavelength, E (1%)\n247.9684,0.5\n309.9605,1.5\n",
        "# acetone (50 µM)\n247.9684,0.5\n309.9605,1.5\n",
        "32262.18 1.5\n40327.72 0.5\n",
    ],
)
def test_a_spectrum_in_any_usual_form(tmp_path, text, encoding):
    curve = read_spectrum(written(tmp_path, text, encoding), core=False)
    np.testing.assert_allclose(curve, [[4, 5], [1.5, 0.5]], rtol=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A,nm\n0.5,250\n0.9,260\n0.7,270\n", "swapped"),
        ("nm,A\nabout 250.5,0.1\n260.5,0.2\n270.5,0.3\n", "line 2.*begin it with #"),
    ],
)
def test_a_spectrum_is_never_read_in_part_or_sideways(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_spectrum(written(tmp_path, text), core=False)


@pytest.mark.parametrize(
    ("title", "low", "high"),
    [
        ("Energy", 300, 500),
        ("# in kJ/mol\n# second scan", 300, 500),
        ("Wavelength (Å)", 2000, 3000),
        ("Wavelength (A)", 2000, 3000),
        ("wavelength µm", 0.3, 0.5),
        ("Frequency (THz)", 800, 1200),
        ("meV", 3000, 5000),
        ("E (a.u.)", 0.3, 0.5),
        ("Wavenumber (10^3 cm-1)", 30, 50),
        ("cm-1 x 1000", 30, 50),
    ],
)
def test_another_unit_is_never_taken_for_a_usual_one(tmp_path, title, low, high):
    with pytest.raises(InputError, match="the first column"):
        read_spectrum(written(tmp_path, f"{title},A\n{low},1\n{high},2\n"), core=False)


def test_the_unit_of_an_x_ray_spectrum_must_be_named(tmp_path):
    with pytest.raises(InputError, match="nm, eV or cm-1"):
        read_spectrum(written(tmp_path, "285 1\n290 2\n"), core=True)
    assert read_spectrum(written(tmp_path, "eV counts\n285 1\n290 2\n"), core=True)[0] == [285, 290]


@pytest.mark.parametrize(
    "text",
    [
        "0 1\n1 4\n2 0\n3 9\n",
        "# weight of each frame\n0 1\n1 4\n2 0\n",
        "weight frame\n1 0\n4 1 best\n0 2\n",
        "Weight;Frame\r\n0,5;0\r\n2,0;1\r\n0;2\r\n",
    ],
)
def test_weights(tmp_path, text):
    assert read_weights(written(tmp_path, text), [0, 1, 2]) == {0: 0.25, 1: 1.0}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 1\n2 1\n", "no weight for frame 0"),
        ("0 1\n0 2\n", "repeated"),
        ("0.5 1\n", "no frame"),
        ("0 -3.2\n1 1\n", "negative"),
        ("0 0\n1 0\n", "weight 0"),
        ("0 1\n1 nan\n", "line 2"),
        ("frame,weight\n0,\n1,1\n", "line 2"),
    ],
)
def test_unfit_weights_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_weights(written(tmp_path, text), [0, 1])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"corrections": {"cheap": "ccs", "dear": "cc3"}}, "Did you mean `cc"),
        ({"corrections": {"cheap": "ccs", "dear": "ccs"}}, "never `cheap`"),
        ({"corrections": {"cheap": "hf", "dear": "ccs"}}, "need `states`"),
        ({"convergence": {"region": "frozen", "sizes": [1, 2]}}, "a `frozen` region"),
        ({"convergence": {"region": "hf", "sizes": [1, 2.5]}}, "values of `nearest`"),
    ],
)
def test_keys_that_name_methods_must_fit_them(keys, message):
    regions = {"ccs": {"atoms": "solute"}, "hf": {"nearest": 2}}
    methods = [{"model": "ccs", "regions": regions}, {"model": "hf"}]
    with pytest.raises(InputError, match=message):
        load_study({"systems": {"trajectory": "a.xyz"}, "methods": methods} | keys)
