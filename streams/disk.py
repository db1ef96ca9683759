"""Writes that survive a crash, in a folder that several workers share."""

import errno
import os
import shutil
import uuid
from collections.abc import Mapping
from pathlib import Path


def sync_folder(folder: Path) -> None:
    """Makes the folder's list of files durable. Windows can neither do this nor needs it."""
    if os.name == "posix":
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


def make_folder(folder: Path) -> None:
    if not folder.is_dir():
        make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        sync_folder(folder.parent)


def write_durably(path: Path, content: bytes, mode: str = "wb") -> None:
    with path.open(mode) as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def publish_folder(folder: Path, files: Mapping[str, bytes]) -> None:
    """The folder appears whole or not at all. If another worker's is there first, that one stays."""
    draft = folder.with_name(f".draft-{uuid.uuid4().hex}")
    try:
        for name, content in files.items():
            make_folder((draft / name).parent)
            write_durably(draft / name, content)
        for inner in {(draft / name).parent for name in files}:
            sync_folder(inner)
        try:
            draft.rename(folder)
        except OSError as error:
            if error.errno not in (errno.EEXIST, errno.ENOTEMPTY):
                raise
        sync_folder(folder.parent)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
