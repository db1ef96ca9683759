"""The ledgers of a records folder, in `.open/.ledgers/TOPIC/TOPIC_ID/PARTITION/POSITION`.

The file with the highest position counts, so a worker that wakes after losing its partition cannot set it back.
"""

import shutil
import uuid
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import msgspec

from dynostream.errors import ServiceError
from streams.records.disk import make_folder, publish_folder, write_durably
from streams.worker.ledger import LEDGER_FORMAT, Ledger


class FolderReplaced(Exception):
    """The records folder is no longer the one that the worker joined with."""


class _Identity(msgspec.Struct):
    """`inherited` are the topics whose journals were there before any ledger, as format 1 left them."""

    id: str
    inherited: list[str]


class _Versioned(msgspec.Struct):
    format: int


class LedgerFiles:
    def __init__(self, records: Path, topic: str) -> None:
        self.records, self._root = records, records / ".open" / ".ledgers"
        self._topic = self._root / topic
        if not (identity := self._identity()):
            inherited = [] if self._root.exists() else [path.name for path in self._root.parent.glob("[!.]*")]
            if self._root.exists() and not self._identity():
                shutil.rmtree(self._root)
            publish_folder(self._root, {"folder.json": msgspec.json.encode(_Identity(uuid.uuid4().hex, inherited))})
            if not (identity := self._identity()):
                raise OSError(f"{self._root / 'folder.json'} cannot be read")
        self.folder_id, self.inherited = identity.id, identity.inherited

    def check(self) -> None:
        if not (identity := self._identity()) or identity.id != self.folder_id:
            raise FolderReplaced(f"The records folder {self.records} has been emptied or replaced")

    def load(self, log: str, number: int) -> Ledger | None:
        return _newest(self._topic / log / str(number))

    def of_other_logs(self, log: str) -> Iterator[Ledger]:
        """Those of earlier topics of this name."""
        return filter(None, (_newest(folder) for folder in self._topic.glob("*/*") if folder.parent.name != log))

    def forget_other_logs(self, log: str, partitions: int) -> None:
        """Once each partition of `log` has taken its cells from them."""
        others = [folder for folder in self._topic.glob("*") if folder.name != log]
        if others and all(_files(self._topic / log / str(number)) for number in range(partitions)):
            for folder in others:
                shutil.rmtree(folder, ignore_errors=True)

    def save(self, ledger: Ledger, number: int, going_back: bool = False) -> None:
        self.check()
        folder, position = self._topic / ledger.log / str(number), ledger.position
        make_folder(folder)
        draft = folder / f".draft-{uuid.uuid4().hex}"
        try:
            write_durably(draft, msgspec.msgpack.encode(ledger))
            draft.replace(folder / str(position))
        finally:
            draft.unlink(missing_ok=True)
        for its_position, path in _files(folder):
            if its_position < position or (going_back and its_position > position):
                path.unlink(missing_ok=True)

    def _identity(self) -> _Identity | None:
        with suppress(FileNotFoundError, msgspec.DecodeError):
            return msgspec.json.decode((self._root / "folder.json").read_bytes(), type=_Identity)
        return None


def _files(folder: Path) -> list[tuple[int, Path]]:
    return [(int(path.name), path) for path in folder.glob("*") if path.name.isdecimal()]


def _newest(folder: Path) -> Ledger | None:
    """A damaged one counts as none: Kafka has all that it held."""
    while files := _files(folder):
        path = max(files)[1]
        try:
            content = path.read_bytes()
            if (found := msgspec.msgpack.decode(content, type=_Versioned).format) > LEDGER_FORMAT:
                raise ServiceError(f"{path}: ledger format {found} is not known; this release reads {LEDGER_FORMAT}.")
            return msgspec.msgpack.decode(content, type=Ledger)
        except FileNotFoundError:  # The partition's last worker has just saved a later one.
            continue
        except msgspec.DecodeError:
            path.unlink(missing_ok=True)
    return None
