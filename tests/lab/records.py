"""The records that release 0.1.0 wrote, and changes to a record with its checksums put right."""

import json
import shutil

from streams.records import MANIFEST, Record, manifest_line
from tests.lab.cases import ROOT

RELEASED = ROOT / "tests/released/records/0.1.0"


def released(test_id, copy_to=None):
    (folder,) = RELEASED.glob(f"cell-01/*_{test_id}")
    return Record(shutil.copytree(folder, copy_to / "cell-01" / folder.name) if copy_to else folder)


def rewrite(path, content):
    manifest = path.with_name(MANIFEST)
    lines = [manifest_line(path.name, each) for each in (path.read_bytes(), content)]
    assert lines[0] != lines[1]
    path.write_bytes(content)
    manifest.write_bytes(manifest.read_bytes().replace(*lines))


def forge(path, change):
    """`change` alters the file's JSON in place."""
    content = json.loads(path.read_bytes())
    change(content)
    assert content != json.loads(path.read_bytes())
    rewrite(path, json.dumps(content).encode())
