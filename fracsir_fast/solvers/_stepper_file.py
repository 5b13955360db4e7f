"""The file of a saved stepper. docs/formats.md describes the format."""

import hashlib
import json
import os
import struct
from typing import Any, NamedTuple

import numpy as np

from .._checks import as_vector, brief, table_in
from .._files import atomic_writer
from .._types import FloatArray
from ..system._rates import Linear, Steps
from ..system._saving import LATEST_VERSION, describe, rebuild
from ..system._system import system_of

# Of the state too: raise it if the rates of the modes or the layout of a SchemeRun or an Integrator change.
FORMAT_VERSION = LATEST_VERSION  # a file has the lowest version that can hold its model
_ACCURACY_VERSION = 4  # the first with rtol, a horizon or a tolerance, or groups that have been reset
_MAGIC = b"\x89fracsir stepper\r\n\x1a\n"  # as in PNG, a transfer in text mode spoils it
_SIZES = struct.Struct("<IQQ")  # the version; the bytes of the header; the bytes of the state
_DIGEST_BYTES = 32


class Snapshot(NamedTuple):
    """All that a stepper needs to go on."""

    model: Any
    method: str
    dt: float | None
    t0: float
    state: FloatArray
    rtol: float | None = None  # without a dt
    atol: FloatArray | None = None
    horizon: float | None = None  # with one
    tolerance: float | None = None


def check_version(version: int) -> None:
    """Refuse a state of a layout that this release does not know."""
    if not 1 <= version <= FORMAT_VERSION:
        raise ValueError(f"its format is version {version}, and this release reads up to {FORMAT_VERSION}")


def _encode(rate: Any) -> dict[str, Any]:
    if isinstance(rate, Linear):
        return {"times": rate.times, "values": rate.values}
    if not isinstance(rate, Steps):
        raise TypeError(
            f"the rate {brief(rate)} is a Python function, which a file cannot hold: "
            "write it as an expression of t, or as Steps or Linear"
        )
    return {"<steps>": [rate.breaks, rate.values]}


def write_snapshot(path: str | os.PathLike[str], snapshot: Snapshot) -> None:
    """Write the file, whole or not at all."""
    model, method, dt, t0, state, rtol, atol, horizon, tolerance = snapshot
    system = system_of(model)
    name, keywords, version = describe(system.declaration, system.values)
    fields = {"model": name, "arguments": keywords, "method": method, "dt": dt, "t0": t0}
    if dt is None:
        fields |= {"rtol": rtol, "atol": None if atol is None else atol.tolist()}
    if tolerance is not None:
        fields |= {"horizon": horizon, "tolerance": tolerance}
    if dt is None or tolerance is not None or system.groups:
        version = max(version, _ACCURACY_VERSION)
    header, numbers = json.dumps(fields, default=_encode).encode(), state.astype("<f8", copy=False)
    digest = hashlib.sha256()
    with atomic_writer(path) as stream:
        for part in _MAGIC, _SIZES.pack(version, len(header), numbers.nbytes), header, numbers.data:
            digest.update(part)
            stream.write(part)
        stream.write(digest.digest())


def read_snapshot(path: str | os.PathLike[str]) -> Snapshot:
    """Read the file, or raise a ValueError that says what is wrong with it."""
    with open(os.fspath(path), "rb") as stream:
        lead = stream.read(len(_MAGIC) + _SIZES.size)
        if not lead or not _MAGIC.startswith(lead[: len(_MAGIC)]):
            raise ValueError("it is not a saved stepper" if lead else "it is empty")
        if len(lead) < len(_MAGIC) + _SIZES.size:
            raise ValueError("it is cut short")
        version, header_size, state_size = _SIZES.unpack_from(lead, len(_MAGIC))
        check_version(version)
        rest = memoryview(stream.read())  # as much as is there, whatever it claims
    size, digest = header_size + state_size, hashlib.sha256(lead)
    if len(rest) < size + _DIGEST_BYTES:
        raise ValueError(f"it is cut short or damaged: {size + _DIGEST_BYTES - len(rest):,} bytes are missing")
    digest.update(rest[:size])
    if digest.digest() != rest[size:]:
        raise ValueError("it is damaged: its checksum does not match")
    if state_size % 8:
        raise ValueError("it is damaged: its state is not a whole count of numbers")
    try:
        fields = json.loads(bytes(rest[:header_size]))
        if not isinstance(fields, dict):
            raise TypeError(f"it is {brief(fields)}")
        model = rebuild(fields["model"], table_in(fields, "arguments"))
        if not (isinstance(fields["dt"] or fields.get("rtol"), float) and isinstance(fields["t0"], float)):
            raise TypeError("t0, and dt or rtol, must be numbers")
        state = np.frombuffer(rest[header_size:size], "<f8").astype(float)
        atol = None if fields.get("atol") is None else as_vector("atol", fields["atol"])
        accuracy = fields.get("rtol"), atol, fields.get("horizon"), fields.get("tolerance")
        if not all(isinstance(number, float | None) for number in accuracy[2:]):
            raise TypeError("horizon and tolerance must be numbers")
        return Snapshot(model, fields["method"], fields["dt"], fields["t0"], state, *accuracy)
    except KeyError as error:
        raise ValueError(f"its header does not describe a stepper: it has no {error}") from None
    except (TypeError, ValueError, RecursionError) as error:
        raise ValueError(f"its header does not describe a stepper: {error}") from None
