"""The container: a zip of one JSON document and the .npy arrays that it refers to."""

import io
import json
import math
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from phaseopt.model.errors import ModelError
from phaseopt.model.numeric import Array
from phaseopt.output.disk import DiskError, refusal

FORMAT, VERSION, DOCUMENT = "phaseopt solution", 1, "solution.json"
# The largest solve that the solver accepts fits in this, packed or not.
MAX_BYTES = 2**30
# Parsed JSON takes some ten times the room of its text.
MAX_DOCUMENT_BYTES = 2**26
# An array of at most this many numbers is written in the document, unless JSON cannot spell one of them.
INLINE = 100
# Floats hardly compress, so on a larger array it is not worth the time.
COMPRESSED_BYTES = 2**16

Tree = dict[str, Any]


class Unreadable(Exception):
    """What is wrong with a file, as the end of a sentence that starts with its name."""


class Unsuited(Unreadable):
    """The fault of a file that may well be sound: it is too new, too large, or of another problem."""


def damaged(cause: str) -> Unreadable:
    """The fault of a file that is ours and not whole."""
    return Unreadable(f"is damaged: {cause}")


def pack(tree: Tree) -> bytes:
    """The bytes of a file. The same tree always gives the same bytes."""
    members: dict[str, bytes] = {}
    document = _encode({"format": FORMAT, "version": VERSION} | tree, "", members)
    members = {DOCUMENT: json.dumps(document, allow_nan=False).encode("ascii"), **members}
    buffer = io.BytesIO()
    try:
        _check_sizes({name: len(data) for name, data in members.items()})
        with zipfile.ZipFile(buffer, "w") as archive:
            for name, data in members.items():
                small = name == DOCUMENT or len(data) <= COMPRESSED_BYTES
                archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED if small else zipfile.ZIP_STORED, 1)
        _check_size("is", buffer.tell(), MAX_BYTES)
    except Unreadable as fault:
        raise ModelError(f"The solution cannot be saved: its file {fault}.") from None
    return buffer.getvalue()


def _encode(value: Any, place: str, members: dict[str, bytes]) -> Any:
    if isinstance(value, dict):
        return {key: _encode(item, f"{place}/{key}", members) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_encode(item, f"{place}/{i}", members) for i, item in enumerate(value)]
    if value is None or isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    array = np.asarray(value, order="C")
    if 0 < array.size <= INLINE and np.isfinite(array).all():
        return array.tolist()
    buffer, name = io.BytesIO(), f"{place[1:]}.npy"
    npy.write_array(buffer, array, version=(1, 0), allow_pickle=False)
    members[name] = buffer.getvalue()
    return {"npy": name}


def unpack(path: Path) -> Tree:
    """The document of a file, with its arrays in place."""
    try:
        size = path.stat().st_size
        if not path.is_file():
            raise DiskError(f"Cannot read {path}: it is {'a folder' if path.is_dir() else 'not an ordinary file'}.")
        _check_size("is", size, MAX_BYTES)
        file = path.open("rb")
    except DiskError:
        raise
    except OSError as error:
        raise refusal("read", path, error) from None
    with file:
        opening = file.read(2)
        if opening != b"PK":
            raise Unreadable("is not a phaseopt solution: " + ("it is no zip archive" if opening else "it is empty"))
        try:
            archive = zipfile.ZipFile(file)
        except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError):
            raise Unreadable("is truncated or damaged: the zip archive's directory cannot be read") from None
        with archive:
            return _read(archive)


def _read(archive: zipfile.ZipFile) -> Tree:
    sizes = {member.filename: member.file_size for member in archive.infolist()}
    _check_sizes(sizes)
    if DOCUMENT not in sizes:
        raise Unreadable(f"is not a phaseopt solution: it is a zip archive with no {DOCUMENT}")
    arrays: dict[str, Array] = {}
    try:
        text = _member(archive, DOCUMENT)
        _check_version(json.loads(text))
        return json.loads(text, object_hook=lambda item: _resolved(item, archive, arrays))
    except (ValueError, RecursionError) as error:
        raise damaged(f"{DOCUMENT} is not valid JSON ({error})") from None


def _resolved(item: Tree, archive: zipfile.ZipFile, arrays: dict[str, Array]) -> Any:
    if list(item) != ["npy"]:
        return item
    name = str(item["npy"])
    if name not in arrays:
        arrays[name] = _array(_member(archive, name), name)
    return arrays[name]


def _check_version(document: Any) -> None:
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise Unreadable(f"is not a phaseopt solution: its {DOCUMENT} belongs to another program")
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise damaged(f"its format version is {version!r}")
    if version > VERSION:
        raise Unsuited(
            f"has format version {version}, newer than the {VERSION} that this release reads. Upgrade phaseopt"
        )


def _check_sizes(sizes: dict[str, int]) -> None:
    _check_size("unpacks to", sum(sizes.values()), MAX_BYTES)
    _check_size(f"has a {DOCUMENT} of", sizes.get(DOCUMENT, 0), MAX_DOCUMENT_BYTES)


def _check_size(verb: str, size: int, limit: int) -> None:
    if size > limit:
        raise Unsuited(f"{verb} {size:,} bytes, over the size limit of {limit:,}")


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    try:
        member = archive.getinfo(name)
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise damaged(f"{name} is compressed by a method other than deflate")
        with archive.open(member) as stream:
            # Given no length, zipfile would inflate all that it finds before it looks at the stated size.
            return stream.read(member.file_size + 1)
    except KeyError:
        raise damaged(f"{name} is missing") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError) as error:
        raise damaged(f"{name} cannot be unpacked ({error})") from None


def _array(data: bytes, name: str) -> Array:
    """A view of the bytes, so that a header cannot claim memory that the file does not fill."""
    stream = io.BytesIO(data)
    try:
        read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
        shape, by_columns, dtype = read_header(stream)
        if dtype.kind in "fiub":
            return np.frombuffer(data, dtype, offset=stream.tell()).reshape(shape, order="F" if by_columns else "C")
    except Exception as error:
        raise damaged(f"{name} is no .npy array ({error})") from None
    raise damaged(f"{name} holds {dtype}, and only numbers are read")
