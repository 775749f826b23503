import importlib
import logging
import subprocess
import sys

import pytest

from fishlidar.core import jit

CALLER = """
from fishlidar.core.jit import kernel
from callee import scaled

@kernel
def answer(x):
    return scaled(x) + 1
"""
CALLEE = """
from fishlidar.core.jit import kernel

@kernel
def scaled(x):
    return x * FACTOR

FACTOR = {}
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Import two modules of kernels afresh; gives the answer, and whether it was compiled."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", "")

    def run(factor=2, above=""):
        (tmp_path / "caller.py").write_text(above + CALLER)
        (tmp_path / "callee.py").write_text(above + CALLEE.format(factor))
        importlib.invalidate_caches()
        answer = importlib.import_module("caller").answer
        try:
            return answer(10), bool(answer.stats.cache_misses)
        finally:
            del sys.modules["caller"], sys.modules["callee"]

    return run


def test_only_a_change_in_what_a_kernel_uses_compiles_it_again(run):
    assert run() == (21, True)
    assert run(above="UNRELATED = 1\n") == (21, False)
    assert run(factor=3) == (31, True)


@pytest.mark.parametrize("files", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize(
    "damage", [lambda _: b"", lambda old: old[:-300] + bytes(200) + old[-100:]], ids=["cut", "hole"]
)
def test_a_damaged_cache_is_made_again(run, tmp_path, files, damage):
    run()
    for path in tmp_path.rglob(files):
        path.write_bytes(damage(path.read_bytes()))
    assert [run(), run()] == [(21, True), (21, False)]


def test_with_nowhere_to_write_kernels_run_and_say_so(run, tmp_path, monkeypatch, caplog):
    (tmp_path / "__pycache__").touch()
    monkeypatch.setattr(
        "numba.misc.appdirs.AppDirs.user_cache_dir", str(tmp_path / "__pycache__" / "home")
    )
    monkeypatch.setattr(jit.log, "disabled", False)
    jit._say_once.cache_clear()
    with caplog.at_level(logging.INFO):
        assert run() == (21, True)
    assert caplog.text.count("Compiling") == 1 and "NUMBA_CACHE_DIR" in caplog.text


def test_the_second_compiler_reaches_the_detector():
    run = subprocess.run([sys.executable, "-m", "fishlidar.pipeline._warm_up"], capture_output=True)
    assert run.returncode == 0, run.stderr


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.setitem(sys.modules, "fishlidar.core._kernel_cache", None),
        lambda patch: patch.setitem(jit._PRIVATE_OPTIONS, "an_option_that_is_gone", True),
        lambda patch: patch.setattr("numba.core.caching.Cache.__init__", lambda self, a, b: None),
        lambda patch: patch.delattr("numba.core.caching.Cache._index_key"),
        lambda patch: patch.setattr("numba.core.caching.IndexDataCacheFile.__init__", lambda _: 0),
    ],
    ids=["import", "option", "cache", "method", "file"],
)
def test_with_a_numba_whose_private_parts_differ_kernels_are_plainly_compiled(
    run, monkeypatch, change
):
    change(monkeypatch)
    assert [run(), run()] == [(21, True), (21, True)]
