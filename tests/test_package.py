import ast
import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import fishlidar
from tests.cases.floe_files import write_floe
from tests.release.interface import interface
from tests.synthetic import water

ROOT = Path(__file__).parents[1]


def python(code, **options):
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert run.returncode == 0, run.stderr
    return run.stdout


def test_the_wheel_holds_every_file_and_reads_a_flight_outside_the_checkout(tmp_path):
    python(f"import hatchling.build as b; b.build_wheel({str(tmp_path)!r})", cwd=ROOT)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
        packed = set(wheel.namelist())
    sources = [
        path for path in (ROOT / "fishlidar").rglob("*.*") if "__pycache__" not in path.parts
    ]
    assert {path.relative_to(ROOT).as_posix() for path in sources} <= packed
    write_floe(water(5), tmp_path / "a.png")
    code = "import fishlidar as f; print(f.__file__, f.open_waveforms('a.png').sizes['pulse'])"
    printed = python(code, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path / "site")})
    assert printed.strip() == f"{tmp_path / 'site' / 'fishlidar' / '__init__.py'} 5"


def test_the_command_line_loads_no_heavy_library_until_a_command_runs():
    loaded = python("import sys, fishlidar.cli._app; print(*sys.modules)").split()
    assert not {"numpy", "xarray", "numba", "pydantic", "matplotlib"} & set(loaded)


def test_every_public_name_exists_and_is_documented():
    packages = [getattr(fishlidar, name) for name in fishlidar.__all__]
    for package in (fishlidar, *(one for one in packages if hasattr(one, "__path__"))):
        for name in package.__all__:
            assert getattr(package, name).__doc__, name


def test_no_module_reaches_upward_through_a_released_alias():
    # import-linter does not read stubs, so it cannot see where an alias leads.
    package = ROOT / "fishlidar"
    aliases = {
        (f"fishlidar.{stub.parent.name}", one.name)
        for stub in package.glob("*/__init__.pyi")
        for node in ast.parse(stub.read_bytes()).body
        if isinstance(node, ast.ImportFrom) and node.level == 2
        for one in node.names
    }
    assert ("fishlidar.formats", "apply_review") in aliases
    for source in set(package.glob("*/**/*.py")) - set(package.glob("cli/*.py")):
        for node in ast.walk(ast.parse(source.read_bytes())):
            if isinstance(node, ast.ImportFrom):
                assert node.module != "fishlidar", source
                assert not {(node.module, one.name) for one in node.names} & aliases, source
            elif isinstance(node, ast.Import):
                assert "fishlidar" not in [one.name for one in node.names], source


def test_no_help_shows_a_python_type_or_cuts_an_option_short(cli):
    commands = [name.split()[2:] for name in interface() if name.startswith("$")]
    assert ["sim", "record"] in commands
    for words in commands:
        run = cli(*words, "--help")
        assert run.returncode == 0 and not re.search(r"<\w|list\[|--\S+…", run.stdout, re.I), words
