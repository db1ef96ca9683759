"""Writes that survive a crash, in a folder that several workers share."""

import errno
import logging
import os
import shutil
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, TypeVar

from dynostream.service import vitals

_DRAFT_LASTS_S = 6 * 3600

T = TypeVar("T")
log = logging.getLogger(__name__)


def until_done(step: Callable[[], T], wait_for_disk: Callable[[OSError], None]) -> T:
    while True:
        try:
            done = step()
        except OSError as error:
            wait_for_disk(error)
        else:
            if vitals.report("disk", None):
                log.info("The records folder works again.")
            return done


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


def sync_file(file: IO[bytes]) -> None:
    file.flush()
    os.fsync(file.fileno())


def write_durably(path: Path, content: bytes, mode: str = "wb") -> None:
    with path.open(mode) as file:
        file.write(content)
        sync_file(file)


@contextmanager
def drafted(folder: Path) -> Iterator[Path]:
    """Yields a draft to fill with durable files. It then appears as `folder`, whole or not at all.

    If another worker's is there first, that one stays.
    """
    draft = folder.with_name(f".draft-{uuid.uuid4().hex}")
    try:
        make_folder(draft)
        yield draft
        for inner in (draft, *draft.glob("*/")):
            sync_folder(inner)
        try:
            draft.rename(folder)
        except OSError as error:
            if error.errno not in (errno.EEXIST, errno.ENOTEMPTY):
                raise
        sync_folder(folder.parent)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def publish_folder(folder: Path, files: Mapping[str, bytes]) -> None:
    with drafted(folder) as draft:
        for name, content in files.items():
            write_durably(draft / name, content)


def remove_old_drafts(parent: Path) -> None:
    """Those that a killed process left behind."""
    for draft in parent.glob(".draft-*"):
        with suppress(OSError):
            if draft.stat().st_mtime < time.time() - _DRAFT_LASTS_S:
                shutil.rmtree(draft)
