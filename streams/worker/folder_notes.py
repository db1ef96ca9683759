"""The note that a worker commits with its offsets: which records folder it has. So workers learn of each other's."""

import logging
import platform
from collections.abc import Iterable
from pathlib import Path

from dynostream.service import vitals

_WORD = "ledger"

log = logging.getLogger(__name__)


def is_a_folder_note(note: str) -> bool:
    """Workers of format 1 kept no ledger, and left no note."""
    return note.startswith(f"{_WORD} ")


class FolderNotes:
    def __init__(self, records: Path, folder_id: str) -> None:
        self._records, self._folder_id = records.absolute(), folder_id
        # confluent-kafka reads a note as a C string, past its end unless it has a NUL there.
        self.own = f"{_WORD} {folder_id} {platform.node()[:100]}\0"
        self._seen_before: set[str] = set()

    def compare(self, notes: Iterable[str]) -> None:
        """With those of the other workers' partitions. One that is seen only once may be a former worker's."""
        seen = {note for note in notes if is_a_folder_note(note) and note.split(" ")[1] != self._folder_id}
        hosts = sorted({note.split(" ", 2)[-1] for note in seen & self._seen_before})
        self._seen_before = seen
        trouble = (
            f"The workers do not share one records folder: {self._records} is not the folder of the worker on "
            f"{', '.join(hosts)}. Each has only some of the records. Give all the same folder."
        )
        if vitals.report("folder", trouble if hosts else None):
            log.log(logging.ERROR if hosts else logging.INFO, "%s", trouble if hosts else "The workers share a folder.")
