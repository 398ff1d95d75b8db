"""A store that uses every feature, a way to compare stores, and child processes to use them from."""

import os
import signal
import sys
import traceback
from contextlib import contextmanager
from multiprocessing import Pipe

import lmdb
import pytest

import kbstore
from kbstore._kernel import Entries

COMMAND = [sys.executable, "-m", "kbstore.cli"]
FUZZ_ROUNDS = int(os.environ.get("KB_FUZZ_ROUNDS", 200))
PATIENCE = 60
NOBODY = 65534
RULES = """
rule kinds: ?x isa ?y, ?y is ?z -> ?x isa ?z
?x is ?y, ?y is ?z -> ?x is ?z
rule lonely: ?x isa animal, not ?x likes ? -> lonely ?x
rule census: ?c is animal, ?n = count { ? isa ?c } -> census ?c ?n
rule staged: ?x likes ?y -> ?y isa ?c -> ?x fancies ?c
rule rumour: ?x believes (?y isa ?c) -> ?y maybe ?c @ 0.5
rule kin: ?a kin ?b <- ?a isa ?c, ?b isa ?c, ?a != ?b
rule serve: order ?o is new => delete order ?o is new, order ?o is ready
rule greet: ?x isa human => greeted ?x
"""
FACTS = """
human is primate. primate is animal. cat is animal.
susan isa human. bob isa human @ 0.9
tom isa cat. susan likes tom.
bob believes (tom isa (big cat)).
"New York" has 8335897 people. pi about 3.14. debt of -12345678901234567890.
flight 7 from oslo to rome. flight 8 from rome to oslo.
order 1 is new.
"""


def fill(kb, crowd=0):
    """With a crowd of a few hundred, nodes burst and pages split."""
    with kb.transaction():
        kb.tell(RULES, source="rules")
        kb.tell(FACTS, source="facts")
        kb.tell("tom isa cat. ?x is ?y, ?y is ?z -> ?x is ?z", source="second opinion")
        kb.tell_many((f"cat{n}", "isa", "cat") for n in range(crowd))
        kb.index("flight ?n from ?a to ?b", on=["?b"])
        kb.index("?x believes (?y isa ?c)", on=["?c"])
        # An action that fired again would bring this back.
        kb.retract("greeted susan")
    return kb


def contents(kb):
    """All that a user can see of a store, apart from its size."""
    stats = {
        name: value for name, value in kb.stats().items() if name not in ("bytes", "words", "trie_nodes")
    }
    sentences, source = set(), None
    for line in kb.export(derived=True).splitlines():
        if line.startswith("#") and "source" in line:
            source = line
        else:
            sentences.add((source, line))
    return stats, sentences, kb.rules(), sorted(kb.rules(specialised=True))


def contents_at(path):
    with kbstore.open(path, readonly=True) as kb:
        kb.check()
        return contents(kb)


def values(answers):
    return sorted(next(iter(row.values())) for row in answers)


def files_beside(path):
    return sorted(os.listdir(path.parent))


@contextmanager
def raw(path, write=True):
    """The keys and values of a store that this process does not have open."""
    with (
        lmdb.open(str(path), subdir=False, sync=False, map_size=1 << 28) as environment,
        environment.begin(write=write) as transaction,
    ):
        yield transaction


class Unsealed:
    """A transaction's values without their seals. Whatever is written gets a checksum and links that fit."""

    def __init__(self, transaction):
        self._transaction = transaction

    def get(self, key):
        return Entries(self._transaction).get(key)

    def put(self, key, value):
        Entries(self._transaction).write([(key, value)])

    def delete(self, key):
        self.put(key, None)

    def items(self):
        keys = self._transaction.cursor().iternext(values=False)
        return [(key, self.get(key)) for key in keys if key != b"!format"]


@contextmanager
def unsealed(path, write=True):
    with raw(path, write) as transaction:
        yield Unsealed(transaction)


def pinned_snapshots(kb):
    """How many read transactions, of any process, LMDB knows of."""
    table = kb._sessions.store.live_environment()._lmdb.readers()
    return sum(line.split()[-1].isdigit() for line in table.splitlines())


def refusal(action, *arguments, **keywords):
    with pytest.raises(kbstore.StoreError) as caught:
        action(*arguments, **keywords)
    return str(caught.value)


def mutated(rng, data):
    """Changed in a few places, favouring the bytes that msgpack and delimited text give a meaning."""
    data = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        at = rng.randint(0, rng.choice([min(3, len(data)), len(data)]))
        mark = bytes([rng.choice(b"\0\n\r\x01\x90\x91\x9f\xbf\xc0\xc9\xcb\xce\xd2\xd9\xdb\xdc\xdd\xff")])
        new = rng.choice([b"", mark, mark, mark + b"\xff" * 4, rng.randbytes(1), data[:at][-8:]])
        data[at : at + rng.choice([0, 1, 1, 1, 4, len(data)])] = new
    return bytes(data)


def die():
    os.kill(os.getpid(), signal.SIGKILL)


class Child:
    """A forked process. Its function is given one end of a pipe, and its result comes back through it."""

    def __init__(self, function):
        self.pipe, far = Pipe()
        self.pid = os.fork()
        if not self.pid:
            self.pipe.close()
            _run(function, far)
        far.close()

    def send(self, message=None):
        self.pipe.send(message)

    def receive(self):
        assert self.pipe.poll(PATIENCE), "the child is stuck"
        message = self.pipe.recv()
        if isinstance(message, ChildProcessError):
            pytest.fail(str(message), pytrace=False)
        return message

    def result(self):
        message = self.receive()
        assert self.wait() == 0
        return message

    def wait(self):
        pid, self.pid = self.pid, None
        return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])

    def kill(self):
        if self.pid:
            os.kill(self.pid, signal.SIGKILL)
            self.wait()
        self.pipe.close()


def _run(function, pipe):
    try:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        pipe.send(function(pipe))
    except BaseException:
        pipe.send(ChildProcessError(traceback.format_exc()))
    finally:
        os._exit(0)


def become_nobody():
    """Root ignores permissions. Whatever may be needed is imported first, while it can still be read."""
    if not os.geteuid():
        import pkgutil
        import tempfile  # noqa: F401

        import lmdb.verify  # noqa: F401

        for module in pkgutil.walk_packages(kbstore.__path__, "kbstore."):
            if module.name.split(".")[1] not in ("cli", "_inputs"):
                __import__(module.name)
        os.setgroups([])
        os.setgid(NOBODY)
        os.setuid(NOBODY)
