"""A cell's state in the middle of a test, which spares its next worker most of the journal.

It is a cache and no format: one that is damaged, or was made by other code, is ignored.
"""

import hashlib
import io
import pickle
import sys
from functools import cache
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

import dynostream
import streams
from dynostream.cycles.reference import Reference
from dynostream.messages import Start
from dynostream.plan import Plan
from dynostream.plan.calculation import Calculation
from dynostream.plan.limits import Limit
from streams.processor import CellProcessor, planned

# The folder is shared, so a checkpoint may build data and the processor's parts, and call nothing else.
_PROCESSOR_PARTS = ("cell_processor", "windows", "progress", "recent", "rolling", "targets")
_OWN_MODULES = {
    *(f"streams.processor.{name}" for name in _PROCESSOR_PARTS),
    *(f"dynostream.{name}" for name in ("signals.alignment", "signals.recording", "testfile.channels")),
}
_CONTAINERS = {
    ("collections", "Counter"),
    ("collections", "deque"),
    ("datetime", "date"),
    ("datetime", "time"),
    ("numpy", "dtype"),
    ("numpy", "ndarray"),
    ("numpy._core.multiarray", "_reconstruct"),
    ("numpy._core.multiarray", "scalar"),
    ("msgspec._core", "_rebuild"),
    ("msgspec._utils", "rebuild"),
}


@cache
def _code() -> bytes:
    digest = hashlib.sha256(f"{sys.version} {np.__version__}".encode())
    for folder in (*dynostream.__path__, *streams.__path__):
        for path in sorted(Path(folder).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.digest()


def _planned(name: str) -> None:
    """Stands in a checkpoint for a part of the plan. That is no state, and is made again from the start event."""


def _name_of(part: object) -> str:
    return f"{part.name} {part.printed} {part.unit} {part.clause}" if isinstance(part, Limit) else type(part).__name__


class _Packer(pickle.Pickler):
    def reducer_override(self, part: Any) -> Any:
        return (_planned, (_name_of(part),)) if type(part) in (Plan, Calculation, Reference, Limit) else NotImplemented


class _Unpacker(pickle.Unpickler):
    def __init__(self, content: bytes, start: Start) -> None:
        super().__init__(io.BytesIO(content))
        plan, live_plan = planned(start)
        self._planned = {_name_of(part): part for part in (plan, live_plan.calculation, plan.reference, *plan.limits)}

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) == (__name__, _planned.__name__):
            return self._planned.__getitem__
        if (module, name) in _CONTAINERS:
            return super().find_class(module, name)
        found = getattr(sys.modules.get(module), name, None)
        if isinstance(found, type) and found.__module__ == module and module.startswith(("streams.", "dynostream.")):
            is_part = module in _OWN_MODULES or module.startswith(("streams.processor.warnings.", "dynostream.cycles."))
            if is_part or issubclass(found, msgspec.Struct):
                return found
        raise pickle.UnpicklingError(f"{module}.{name} is no part of a cell's state")


def packed(processor: CellProcessor, next_offset: int) -> bytes:
    buffer = io.BytesIO()
    _Packer(buffer, 4).dump((next_offset, processor))
    return _seal(buffer.getvalue()) + buffer.getvalue()


def unpacked(checkpoint: bytes, start: Start) -> tuple[int, CellProcessor] | None:
    """The processor, and the offset before which it has taken every message."""
    seal, content = checkpoint[:32], checkpoint[32:]
    if seal != _seal(content):
        return None
    found: tuple[int, CellProcessor] = _Unpacker(content, start).load()
    return found


def _seal(content: bytes) -> bytes:
    return hashlib.sha256(_code() + content).digest()


_code()  # Now, before an upgrade can replace the files of a running worker.
