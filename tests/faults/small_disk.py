"""A small file system that can be filled, which needs Linux's user namespaces but not root."""

import errno
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest


@contextmanager
def small_disk(mount_point, megabytes):
    """Yields its root. It is mounted in one process's own namespace, and ends with that process."""
    if not shutil.which("unshare"):
        pytest.skip("a disk to fill is made with Linux's unshare")
    mount_point.mkdir()
    script = f'mount -t tmpfs -o size={megabytes}m tmpfs "$0" && echo mounted && exec cat'
    command = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, mount_point]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        if not holder.stdout.readline():
            pytest.skip("this machine allows no user namespace, so there is no disk to fill")
        yield Path(f"/proc/{holder.pid}/root{mount_point}")


@contextmanager
def filled(root):
    """Yields a function that takes whatever room has come free since."""
    assert shutil.disk_usage(root).total <= 2**28, "this is not the small disk"

    def fill():
        with (root / "filler").open("ab", buffering=0) as file, pytest.raises(OSError) as full:
            while True:
                file.write(bytes(2**20))
        assert full.value.errno == errno.ENOSPC

    fill()
    try:
        yield fill
    finally:
        (root / "filler").unlink()
