"""Each way of installing runs the main job outside the checkout. Building needs the package index."""

import os
import shutil
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SOURCES = ["kbstore", "cli", "migrations", "pyproject.toml", "setup.py", "MANIFEST.in", "README.md"]
# Optimising the kernel, and compiling the build tools to bytecode, would take most of the time.
ENVIRONMENT = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "KB_DB")}
ENVIRONMENT |= {"CFLAGS": "-O0 -g0", "PIP_COMPILE": "false"}


def run(*command, folder):
    done = subprocess.run(command, cwd=folder, env=ENVIRONMENT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    return tmp_path_factory.mktemp("packaging")


@pytest.fixture(scope="module")
def source(work):
    """A clone of a copy, so that no build touches the checkout, or uses a file that git ignores."""
    (copy := work / "copy").mkdir()
    built = shutil.ignore_patterns("*.so", "__pycache__")
    for name in SOURCES:
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, copy / name, ignore=built)
        else:
            shutil.copy(ROOT / name, copy)
    if not (shutil.which("git") and (ROOT / ".gitignore").exists()):
        return copy
    shutil.copy(ROOT / ".gitignore", copy)
    author = "-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false"
    for command in (["init"], ["add", "."], [*author, "commit", "-m", "All"], ["clone", ".", "../source"]):
        run("git", *command, folder=copy)
    return work / "source"


@pytest.fixture(scope="module")
def sdist(work, source):
    run(sys.executable, "-m", "build", "--sdist", "--outdir", work, source, folder=work)
    return next(work.glob("*.tar.gz"))


@pytest.fixture(scope="module")
def wheel(work, sdist):
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", work, sdist, folder=work)
    return next(work.glob("*.whl"))


@pytest.fixture(scope="module")
def venv(work):
    run(sys.executable, "-m", "venv", "--without-pip", "venv", folder=work)
    return work / "venv"


def test_an_install_runs_the_main_job(wheel, venv, tmp_path):
    """The wheel is built from the sdist, and that from a clone, so one build tries all three."""
    python, kb = venv / "bin" / "python", venv / "bin" / "kb"
    pip = sys.executable, "-m", "pip", "--python", python
    run(*pip, "install", wheel, folder=tmp_path)
    try:
        (tmp_path / "edges.tsv").write_text("".join(f"n{n}\tn{n + 1}\n" for n in range(100)))
        run(kb, "tell", "?x to ?y -> ?x isa ?y", "?x isa ?y, ?y to ?z -> ?x isa ?z", folder=tmp_path)
        run(kb, "load", "edges.tsv", "--as", "?1 to ?2", folder=tmp_path)
        assert run(kb, "ask", "?x isa ?y", "--count", folder=tmp_path) == "5050\n"
        assert "n1 to n2" in run(kb, "why", "n0 isa n2", folder=tmp_path)
        run(kb, "check", folder=tmp_path)
        assert "rule cax-sco" in run(kb, "rules-for", "owl-rl", folder=tmp_path)
        script = "import kbstore.grammars; print(kbstore.__file__)"
        assert run(python, "-c", script, folder=tmp_path).startswith(str(venv))
    finally:
        run(*pip, "uninstall", "--yes", "kbstore", folder=tmp_path)


DATA_FILES = "kbstore/py.typed", "kbstore/_rule_sets/rdfs.kb", "kbstore/_rule_sets/owl-rl.kb"


def test_the_wheel_has_every_module_under_kbstore_and_nothing_else(wheel, source):
    with zipfile.ZipFile(wheel) as opened:
        names = {name for name in opened.namelist() if ".dist-info/" not in name}
    found = (path for top in SOURCES[:3] for path in (source / top).rglob("*.py*"))
    modules = {"kbstore/" + path.relative_to(source).as_posix().removeprefix("kbstore/") for path in found}
    (kernel,) = (name for name in names if name.endswith(".so"))
    assert names == {name for name in modules if not name.endswith(".pyx")} | {kernel, *DATA_FILES}


def test_the_sdist_has_the_kernels_source_and_nothing_built(sdist):
    with tarfile.open(sdist) as opened:
        suffixes = {Path(name).suffix for name in opened.getnames()}
    assert {".pyx", ".pxi"} <= suffixes and not suffixes & {".so", ".c", ".pyc"}
