"""The records folder: test records, their revisions and verification, and the cells' instrument checks."""

from streams.records.record import MANIFEST, RECORD_FORMAT, Events, Origin, Record, manifest_line

__all__ = ["MANIFEST", "RECORD_FORMAT", "Events", "Origin", "Record", "manifest_line"]
