"""The look at every frame that precedes the jobs."""

import pytest
from studies import METHOD, SYSTEM, frame_text

from mlcc_core.errors import InputError
from mlcc_core.study import survey
from mlcc_core.study_settings import load_study


def fingerprints(folder, text, cores):
    folder.mkdir()
    (folder / "frames.xyz").write_text(text)
    system = SYSTEM | {"trajectory": str(folder / "frames.xyz"), "gas_phase": None}
    study = load_study({"systems": [system], "methods": [METHOD]})
    (samples,) = survey.survey(study.systems[0], study.methods, folder / "cache", cores=cores)
    return [(sample.frame, sample.phase, sample.fingerprint) for sample in samples]


def test_several_processes_find_what_one_does(tmp_path, monkeypatch):
    monkeypatch.setattr(survey, "BATCH", 2)
    text = "".join(map(frame_text, range(6)))
    alone = fingerprints(tmp_path / "one", text, 1)
    assert len({fingerprint for *_, fingerprint in alone}) == 12
    assert fingerprints(tmp_path / "two", text, 2) == alone
    with pytest.raises(InputError, match="solution frame 6"):
        fingerprints(tmp_path / "short", text + frame_text(6, atoms=3), 2)
