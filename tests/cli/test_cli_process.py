"""What only a real process shows: signals, closed streams, locales, terminals and what is imported."""

import os
import signal
import time
from pathlib import Path

import pytest

import kbstore


def finish(process, input=None):
    stdout, stderr = process.communicate(input, timeout=60)
    return process.returncode, stdout, stderr


def closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    return os.fdopen(writer, "wb")


@pytest.fixture
def numbers(kb):
    kb("load", "-", input="".join(f"n {number}\n" for number in range(5000)))


@pytest.mark.parametrize(("args", "status"), [(["ask", "n ?x"], 0), (["export"], 0), (["ask", "none"], 1)])
def test_a_closed_pipe_is_not_an_error(start, numbers, monkeypatch, args, status):
    monkeypatch.setenv("PYTHONUNBUFFERED", "1")
    with closed_pipe() as pipe:
        assert finish(start(*args, stdout=pipe)) == (status, None, b"")


def test_a_closed_pipe_does_not_undo_a_change(kb, start, numbers):
    with closed_pipe() as pipe:
        assert finish(start("tell", "n ?x -> m ?x", "--trace", stdout=pipe, stderr=pipe))[0] == 0
    assert kb("ask", "m ?x", "--count").stdout == "5000\n"


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_output_that_cannot_be_written_is_an_error(start, numbers):
    with open("/dev/full", "wb") as full:
        status, _, said = finish(start("ask", "n 1", stdout=full))
    assert (status, said) == (2, b"error: cannot read or write: No space left on device\n")


def test_closed_streams(kb, start):
    assert finish(start("tell", "a", "--trace", before=["sh", "-c", '"$@" <&- >&- 2>&-', "sh"]))[0] == 0
    kb("check")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_undoes_a_load(start, number):
    process = start("load", "-", preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    process.stdin.write(b"a fact that is read but never committed\n" * 5000)  # more than a pipe holds
    process.stdin.flush()
    process.send_signal(number)
    status, _, said = finish(process)
    assert (status, said.count(b"\n"), os.listdir()) == (2, 1, [])


def test_a_second_writer_says_that_it_waits(kb, start):
    with kbstore.open("kb.db") as first, first.transaction():
        first.tell("a")
        second, impatient = start("tell", "b"), start("tell", "c")
        assert b"waiting for another writer" in second.stderr.readline()
        assert b"waiting for another writer" in impatient.stderr.readline()
        impatient.terminate()
        assert finish(impatient)[0] == 2
    assert finish(second)[0] == 0
    assert sorted(kb("ask", "?x").stdout.split()) == ["a", "b"]


def test_text_is_utf8_in_an_ascii_locale(start):
    env = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    assert finish(start("tell", "café ∈ 都市", env=env))[0] == 0
    assert finish(start("ask", "?x ∈ ?y", env=env))[1].decode() == "café\t都市\n"
    status, _, said = finish(start("tell", b"caf\xe9", env=env))
    assert status == 2 and b"not valid UTF-8" in said


def test_ask_imports_little(kb, start):
    kb("tell", "a 1")
    report = finish(start("ask", "a ?x", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}))[2].decode()
    imported = {line.split()[-1] for line in report.splitlines()}
    assert "lmdb" in imported
    assert not imported & {"json", "csv", "gzip", "tempfile", "readline", "parsimonious", "kbstore._inputs"}


def test_a_terminal_gets_a_table_and_no_control_character(kb, terminal, monkeypatch):
    kb("tell", 'said "\\u001b[2J"')
    assert terminal("ask", "said ?x").rest().startswith("\x1b[1mx")
    monkeypatch.setenv("NO_COLOR", "1")
    assert terminal("ask", "said ?x").rest() == "x\n---------\n\\u001b[2J\n1 answer\n"
    assert terminal("ask", "said ?x", "--format", "csv", "--raw").rest() == "x\n\\u001b[2J\n"


def test_progress_is_only_for_a_terminal(kb, terminal):
    Path("a.kb").write_text("a\n")
    assert "%" in terminal("load", "a.kb").rest()
    assert "\r" not in kb("load", "a.kb").stderr_bytes.decode()


def test_the_shell_at_a_terminal(kb, terminal):
    pytest.importorskip("readline")
    kb("tell", "susan isa human")
    shell = terminal("shell")
    shell.until("kb> ")
    shell.type("tell a ?x,\n")
    shell.until("... ")
    for _ in range(100):
        # Python's readline misses a signal that comes before it waits for a key.
        time.sleep(0.1)
        shell.process.send_signal(signal.SIGINT)
        if shell.has_more(1):
            break
    shell.until("kb> ")
    shell.type("as\tsus\tisa human\n")
    shell.until("yes")
    shell.until("kb> ")
    shell.type("\x04")
    shell.rest()
    assert shell.process.returncode == 0
    assert "ask susan isa human" in Path("history").read_text()
