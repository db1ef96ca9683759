"""Someone who follows a guide, and types its commands into one shell."""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from tests.lab.cases import ROOT, environment
from tests.lab.instruments import until


def blocks(guide):
    """Each fenced block, as its language and its text."""
    return re.findall(r"^```(\w*)\n(.*?)^```", (ROOT / f"docs/guides/{guide}.md").read_text(), re.DOTALL | re.MULTILINE)


class Reader:
    """Works in `folder`, which looks like a clone.

    A `toml` block is saved under the name in its first line. Each line of an `sh` block must end with status 0, and
    so must the command of a `console` block, whose output must have the lines shown. `by_hand` has what the reader does
    in place of a line, which every comment line needs. `before` has what is waited for ahead of a line that begins with
    the key. `swaps` are made in all that is typed.
    """

    def __init__(self, folder, by_hand=None, before=None, swaps=None, **variables):
        self.folder, self.by_hand, self.before, self.swaps = folder, by_hand or {}, before or {}, swaps or {}
        for name in ("examples", "deploy", "docker-compose.yml"):
            (folder / name).symlink_to(ROOT / name)
        self._log, self._count = folder / "terminal.log", 0
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        with self._log.open("ab") as log:
            self._shell = subprocess.Popen(
                ["bash", "-o", "pipefail"],
                cwd=folder,
                env=environment(PATH=path, PYTHONUNBUFFERED="1", **variables),
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                text=True,
                start_new_session=True,
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        print(self.terminal())
        with suppress(ProcessLookupError):
            os.killpg(self._shell.pid, signal.SIGKILL)
        self._shell.communicate()

    def terminal(self):
        return self._log.read_text()

    def follow(self, blocks):
        for language, text in blocks:
            first, *rest = lines = self._swapped(text).splitlines()
            if language == "toml":
                (self.folder / first.removeprefix("# ")).write_text("\n".join(lines))
            elif language == "console":
                assert first.startswith("$ "), first
                self._compare(rest, self._type(first[2:]))
            else:
                assert language == "sh", text
                for line in lines:
                    self.by_hand[line]() if line in self.by_hand or line.startswith("#") else self._type(line)

    def _swapped(self, text):
        for old, new in self.swaps.items():
            text = text.replace(old, str(new))
        return text

    def _type(self, line):
        for beginning, is_ready in self.before.items():
            if line.startswith(beginning):
                until(is_ready)
        self._count, known = self._count + 1, len(self.terminal())
        print(f'{line}\necho "[{self._count}: $?]"', file=self._shell.stdin, flush=True)
        (status,) = until(lambda: re.findall(rf"\[{self._count}: (\d+)\]", self.terminal()), 180)
        assert status == "0", line
        return self.terminal()[known:]

    @staticmethod
    def _compare(shown, output):
        """Services write to the same terminal, so other lines may come between."""
        printed = (line.split() for line in output.splitlines())
        for line in shown:
            assert line == "..." or line.split() in printed, line
