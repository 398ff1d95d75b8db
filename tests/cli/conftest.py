"""Three ways to run `kb` in an empty folder: in this process, as a process, and on a terminal."""

import os
import pty
import select
import subprocess
import sys

import pytest
from click.testing import CliRunner
from kbstore.cli._group import kb as group

COMMAND = [sys.executable, "-m", "kbstore.cli"]
PATIENCE = 60


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("KB_DB", "NO_COLOR", "PYTHONUNBUFFERED"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("KB_HISTORY", str(tmp_path / "history"))
    monkeypatch.setenv("TERM", "xterm")


@pytest.fixture
def kb():
    def run(*args, input=None, status=0):
        result = CliRunner().invoke(group, args, input=input, catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run


@pytest.fixture
def start():
    started = []

    def run(*args, before=(), **options):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        started.append(subprocess.Popen([*before, *COMMAND, *args], **pipes | options))
        return started[-1]

    yield run
    for process in started:
        with process:
            process.kill()


class Terminal:
    def __init__(self, start, args):
        self.descriptor, far = pty.openpty()
        self.process = start(*args, stdin=far, stdout=far, stderr=far)
        os.close(far)
        self.unread = b""

    def type(self, text):
        os.write(self.descriptor, text.encode())

    def until(self, text):
        """What is shown up to the next appearance of the text."""
        while text.encode() not in self.unread:
            assert self._read(), self.unread
        shown, _, self.unread = self.unread.partition(text.encode())
        return shown.decode()

    def has_more(self, seconds):
        return bool(select.select([self.descriptor], [], [], seconds)[0])

    def rest(self):
        while self._read():
            pass
        self.process.wait(PATIENCE)
        os.close(self.descriptor)
        return self.unread.decode().replace("\r\n", "\n")

    def _read(self):
        assert select.select([self.descriptor], [], [], PATIENCE)[0], self.unread
        try:
            more = os.read(self.descriptor, 1 << 16)
        except OSError:
            more = b""
        self.unread += more
        return more


@pytest.fixture
def terminal(start):
    return lambda *args: Terminal(start, args)
