"""Files that cannot be read, and writes that cannot finish."""

import io
import json
import os
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import phaseopt as po
from phaseopt.output.files import archive

GOOD = Path(__file__).with_name("format_1.zip")


def members():
    with zipfile.ZipFile(GOOD) as source:
        return {name: source.read(name) for name in source.namelist()}


def zipped(contents):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as target:
        for name, data in contents.items():
            target.writestr(name, data)
    return buffer.getvalue()


def with_document(**changes):
    contents = members()
    return zipped(contents | {"solution.json": json.dumps(json.loads(contents["solution.json"]) | changes)})


def with_array(data):
    return zipped(members() | {"phases/0/constraints/multipliers.npy": data})


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("contents", "cause"),
    [
        (lambda: b"", "is not a phaseopt solution: it is empty"),
        (lambda: b"time,x\n0,1\n", "is not a phaseopt solution: it is no zip archive"),
        (lambda: zipped({"a.npy": npy([1.0])}), "is not a phaseopt solution: .* no solution.json"),
        (lambda: zipped({"solution.json": "[1]"}), "is not a phaseopt solution: .* another program"),
        (lambda: GOOD.read_bytes()[:-30], "is truncated"),
        (lambda: GOOD.read_bytes()[:2000], "is truncated"),
        (lambda: with_document(version=2, phases={"npy": "new"}), "has format version 2, newer than the 1"),
        (lambda: with_document(stats={}), "is damaged: stats/nodes is missing"),
        (lambda: zipped({"solution.json": "[" * 100_000}), "is damaged: solution.json is not valid JSON"),
        (lambda: zipped({"solution.json": members()["solution.json"]}), r"is damaged: .*\.npy is missing"),
        (lambda: with_array(npy(np.array([{}]))), "is damaged: .* holds object, and only numbers are read"),
        (lambda: with_array(npy(np.zeros(200))[:-8]), "is damaged: .* is no .npy array"),
        (lambda: with_array(npy(np.zeros((1, 2, 3, 4)))), "is damaged: .* has shape"),
    ],
)
def test_a_bad_file_is_named_with_the_cause(contents, cause, tmp_path):
    (tmp_path / "bad.zip").write_bytes(contents())
    with pytest.raises(po.ModelError, match=rf"bad\.zip {cause}"):
        po.load(tmp_path / "bad.zip")


def places(value):
    for key in value if isinstance(value, dict) else range(len(value)):
        yield value, key
        if isinstance(value[key], dict) or (isinstance(value[key], list) and dict in map(type, value[key])):
            yield from places(value[key])


@settings(max_examples=50, derandomize=True, deadline=None, database=None)
@given(st.data(), st.sampled_from([None, "text", -1, 10**400, 0.5, True, [], [[1], 2], [[]], {}]))
def test_any_wrong_field_is_refused_or_harmless(tmp_path_factory, data, wrong):
    document, path = json.loads(members()["solution.json"]), tmp_path_factory.getbasetemp() / "field.zip"
    found = list(places(document))
    holder, key = found[data.draw(st.integers(0, len(found) - 1))]
    holder[key] = wrong
    path.write_bytes(zipped(members() | {"solution.json": json.dumps(document)}))
    try:
        solution = po.load(path)
    except po.ModelError as error:
        assert str(error).startswith(str(path))
    else:
        assert all(len(solution[name].hamiltonian()) == len(solution[name].time) for name in solution)


def test_a_flipped_byte_is_noticed(tmp_path):
    data = bytearray(GOOD.read_bytes())
    data[len(data) // 2] ^= 0x10
    (tmp_path / "bad.zip").write_bytes(data)
    with pytest.raises(po.ModelError, match="is damaged"):
        po.load(tmp_path / "bad.zip")


def test_unknown_extras_are_ignored_and_kept(tmp_path):
    (tmp_path / "new.zip").write_bytes(with_document(extras={"later": [1, None, {"a": "b"}], "plan": 7}))
    po.save(po.load(tmp_path / "new.zip"), tmp_path / "again.zip")
    with zipfile.ZipFile(tmp_path / "again.zip") as again:
        assert json.loads(again.read("solution.json"))["extras"]["later"] == [1, None, {"a": "b"}]


def test_sizes_are_refused_before_anything_is_read(tmp_path, monkeypatch):
    with (tmp_path / "huge.zip").open("wb") as file:
        file.truncate(archive.MAX_BYTES + 1)
    with pytest.raises(po.ModelError, match=r"huge\.zip is 1,073,741,825 bytes, over the size limit"):
        po.load(tmp_path / "huge.zip")
    (tmp_path / "packed.zip").write_bytes(with_array(bytes(2_000_000)))
    monkeypatch.setattr(archive, "MAX_BYTES", 1_000_000)
    monkeypatch.setattr(zipfile.ZipFile, "open", None)
    with pytest.raises(po.ModelError, match=r"packed\.zip unpacks to 2,.* over the size limit"):
        po.load(tmp_path / "packed.zip")


def test_what_could_not_be_loaded_is_not_saved(tmp_path, monkeypatch):
    solution = po.load(GOOD)
    monkeypatch.setattr(archive, "MAX_BYTES", 1000)
    with pytest.raises(po.ModelError, match=r"cannot be saved.*over the size limit"):
        po.save(solution, tmp_path / "big.zip")
    assert not list(tmp_path.iterdir())


def test_a_failed_write_leaves_the_old_file_whole(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "old.zip").write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(po.ModelError, match=r"Cannot write .*old\.zip: No space left"):
        po.save(po.load(GOOD), tmp_path / "old.zip")
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("old.zip", b"old")]


def test_a_write_keeps_links_and_permissions(tmp_path):
    (tmp_path / "real.zip").touch(mode=0o600)
    (tmp_path / "link.zip").symlink_to("real.zip")
    po.save(po.load(GOOD), tmp_path / "link.zip")
    assert (tmp_path / "link.zip").is_symlink()
    assert (tmp_path / "real.zip").stat().st_mode & 0o777 == 0o600
    assert po.load(tmp_path / "real.zip").objective == po.load(GOOD).objective


def test_wrong_paths_and_arguments_are_explained(tmp_path):
    solution = po.load(GOOD)
    for call, message in [
        (lambda: po.load(tmp_path / "none.zip"), "Cannot read .*none.zip: No such file"),
        (lambda: po.load(tmp_path), "it is a folder"),
        (lambda: po.load(3), "path must be a name on disk"),
        (lambda: po.load(GOOD, problem="a.py"), "Expected a phaseopt.Problem"),
        (lambda: po.save(solution, tmp_path), "it is a folder"),
        (lambda: po.save(solution, tmp_path / "none" / "a.zip"), "there is no folder"),
        (lambda: po.save("a.zip", solution), "takes a Solution and then a path"),
    ]:
        with pytest.raises(po.ModelError, match=message):
            call()
