import logging
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from fishlidar.core.startup import tune_memory

# Idle threads of BLAS and OpenMP spin, on cores that other tests need. NumPy is not loaded yet.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# Else every process that a test starts would translate the package's source again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# Else PyVISA searches for a maker's library at every connection, with the linker and the compiler.
os.environ.setdefault("PYVISA_LIBRARY", "@py")
tune_memory()

settings.register_profile(
    "quick", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")
# Whether the kernels are compiled yet must not change what a command prints.
logging.getLogger("fishlidar.jit").disabled = True

SHARED = Path(os.environ.get("FISHLIDAR_SHARED", Path(__file__).parents[2] / "shared")).resolve()
COMPILE = """
from fishlidar.cli._demo import _compile
from fishlidar.core.startup import tune_memory
tune_memory()
_compile()
"""


def pytest_configure(config):
    """Compile before the workers start, or each of them and its children would do so at once."""
    if config.getoption("numprocesses", None):
        subprocess.run([sys.executable, "-c", COMPILE])


def _shared(name):
    if not (SHARED / name).is_dir():
        reason = f"other people's data is not in {SHARED / name}; set FISHLIDAR_SHARED"
        if os.environ.get("FISHLIDAR_REQUIRE_SHARED"):
            pytest.fail(reason)
        pytest.skip(reason)
    return SHARED / name


@pytest.fixture(scope="session")
def floe():
    """The folder of NOAA's real flight files and labels."""
    return _shared("floe")


@pytest.fixture(scope="session")
def figures():
    """The folder of real echograms from other days and from another lidar."""
    return _shared("figures")


@pytest.fixture(scope="session")
def optics():
    """The folder of another project's Monte Carlo of layered water."""
    return _shared("optics")


@pytest.fixture(scope="session")
def captures():
    """The folder of real LeCroy captures."""
    return _shared("captures")


@pytest.fixture(scope="session")
def floe_detections(floe, tmp_path_factory):
    """Path of the real flight's detections file, made with the default settings."""
    import fishlidar

    path = tmp_path_factory.mktemp("floe") / "flight.nc"
    fishlidar.process(floe, path)
    return path


@pytest.fixture(scope="session")
def canvas(floe):
    """A real file with a floor 13 m down, to paint on; and its detections as it is."""
    import fishlidar
    from tests.cases.painting import Canvas

    painted = Canvas(floe / "FL11267194410.png")
    return painted, fishlidar.process_waveforms(painted.waveforms, echogram=False)


@pytest.fixture
def cli(monkeypatch, capsys):
    """Run `fishlidar ARGS...` in this process; gives returncode, stdout and stderr."""
    from fishlidar.cli import main

    def run(*args):
        monkeypatch.setattr(sys, "argv", ["fishlidar", *map(str, args)])
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main()
        return subprocess.CompletedProcess(args, stop.value.code or 0, *capsys.readouterr())

    return run
