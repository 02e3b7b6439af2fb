import os
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from layouts import one_station
from pytest import approx

import sojourn
from sojourn import ModelError
from sojourn._files.project import FORMAT_VERSION, from_text, to_text

FORMATS = Path(__file__).parent / "formats"
SAMPLE = (FORMATS / "version-1.sojourn").read_text(encoding="utf-8")


@pytest.fixture
def file(tmp_path):
    return tmp_path / "plan.sojourn"


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_frozen_sample_opens_whole(version, file):
    model = sojourn.load(FORMATS / f"version-{version}.sojourn")
    result = sojourn.solve(model, time_limit=0.3)
    if version <= 4:
        assert {problem.code for problem in result.problems} <= {"buffer_overflows"}
        assert result.figure("work.utilization") == approx(0.2 / 0.8 * 4 / 2)
        assert result.figure("cool.wip") == approx(0.2 * 3)
    else:
        assert [problem for problem in result.problems if problem.severity == "error"] == []
        # Each of the two vehicles is loaded for 45 m at 1.5 m/s, and twice 10 s.
        assert result.figure("trucks.loaded_share") == approx(result.figure("move.throughput") * 50 / 2, rel=0.01)
    sojourn.save(model, file)
    assert file.read_bytes() == (FORMATS / f"version-{version}.sojourn").read_bytes()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_encodings_of_text_editors(encoding, file):
    file.write_bytes(SAMPLE.replace("\n", "\r\n").encode(encoding))
    assert sojourn.load(file) == from_text(SAMPLE)


def test_a_code_page_is_not_guessed(file):
    file.write_bytes(SAMPLE.encode("cp1252"))
    with pytest.raises(ModelError, match="Line 8 is not UTF-8"):
        sojourn.load(file)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"version": 1', '"version": 7, "future": 1', "format version 7"),
        ('"version": 1', '"version": "one"', '"version" must be a whole number'),
        ('"format": "sojourn"', '"format": "other"', "not a Sojourn project"),
        ('"min",', '"min"', "line 6, column 3"),
        ('"min",', '"minutes",', 'time unit "minutes"'),
        ("0.25", "-1", "time step must be a time above 0"),
        ('"connections"', '"conections"', 'did you mean "connections"'),
        ('"id": "cool"', '"id": "work"', '"work" is used twice'),
        ('"id": "cool"', '"id": "system"', "reserved"),
        ('"id": "cool", ', "", 'number 6 has no "id"'),
        ('"type": "delay", ', "", '"cool" needs a "type"'),
        ('"to": "out"', '"to": "exit"', 'names "exit", which is not an element'),
        ('"servers": 2', '"servers": 2, "servers": 3', '"servers" is given twice in "work"'),
        ('"servers": 2', '"servers": NaN', 'Element "work": nan is not a finite number'),
        ("[140, 0]", "[140]", 'Element "join": the position'),
        (SAMPLE, "", "empty"),
        pytest.param(SAMPLE, "[" * 100_000, "nested too deeply", id="deep"),
    ],
    ids=lambda text: text[:20],
)
def test_a_broken_file_is_refused_by_name(old, new, words, file):
    assert old in SAMPLE
    file.write_text(SAMPLE.replace(old, new, 1), encoding="utf-8")
    with pytest.raises(ModelError, match=r"plan\.sojourn") as caught:
        sojourn.load(file)
    assert words in str(caught.value)


def test_what_is_not_understood_survives_saving():
    text = SAMPLE.replace('"delay"', '"robot"').replace('"servers": 2', '"colour": ["red", {"a": null}]')
    assert to_text(from_text(text)) == text


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.data())
def test_any_value_in_any_place_is_read_or_refused_cleanly(data):
    places = [
        index + 2 for index in range(len(SAMPLE)) if SAMPLE.startswith(": ", index) and SAMPLE[index + 2] not in "[{"
    ]
    start = data.draw(st.sampled_from(places))
    end = min(SAMPLE.find(mark, start) % len(SAMPLE) for mark in ",}")
    junk = data.draw(
        st.sampled_from(["null", "true", "-1", "0", "1e308", '""', '"x"', "[]", "{}", "[[1]]", '{"dist": []}'])
    )
    try:
        model = from_text(SAMPLE[:start] + junk + SAMPLE[end:])
    except ModelError as error:
        assert str(error).endswith(".")
    else:
        assert from_text(to_text(model)) == model
        assert not any(
            "could not be computed" in problem.message for problem in sojourn.solve(model, "decomposition").problems
        )


def test_a_failed_save_leaves_the_old_file_and_no_litter(file, monkeypatch):
    file.write_text("old")

    def disk_full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match="No space"):
        sojourn.save(one_station(10, 5), file)
    assert file.read_text() == "old"
    assert list(file.parent.iterdir()) == [file]


@pytest.mark.skipif(os.name == "nt", reason="needs links and modes")
def test_saving_keeps_links_and_modes(file):
    file.write_text("old")
    file.chmod(0o640)
    link = file.with_name("link.sojourn")
    link.symlink_to(file)
    sojourn.save(one_station(10, 5), link)
    assert link.is_symlink()
    assert sojourn.load(file) == one_station(10, 5)
    assert file.stat().st_mode & 0o777 == 0o640
