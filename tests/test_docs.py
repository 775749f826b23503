"""The documented commands run, and the reference pages list what the code has.

Each page runs in its own folder, which holds the demo's output as `demo`. Blocks with a title are
saved under it, `sh` and `python` blocks run, and in `console` blocks the options are checked.
"""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from typer.main import get_command

from fishlidar import Quality, Settings
from fishlidar.cli._app import app
from fishlidar.core.model import Model
from fishlidar.core.variables import CANDIDATES, DETECTIONS_FILE, ECHOGRAM, LEARNED

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w*)(?: title="([^"]+)")?\n(.*?)^```', re.M | re.S)

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("docs") / "demo"
    command = [sys.executable, "-m", "fishlidar", "demo", "--unpaced", "-o", folder]
    subprocess.run(command, check=True, capture_output=True)
    return folder


def commands(text):
    lines = text.replace("\\\n", " ").splitlines()
    return [words for line in lines if (words := shlex.split(line, comments=True))]


def check_options(words):
    command = get_command(app)
    while words and words[0] in getattr(command, "commands", {}):
        command = command.commands[words.pop(0)]
    known = {name for one in command.params for name in (*one.opts, *one.secondary_opts)}
    assert not hasattr(command, "commands") or words in (["--help"], ["--version"]), words
    assert {word for word in words if re.match(r"--?[a-z]", word)} <= known | {"--help"}


@each_page
def test_the_commands_run(page, demo, cli, tmp_path, monkeypatch):
    shutil.copytree(demo, tmp_path / "demo")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    namespace = {}
    for language, title, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if title:
            Path(title).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(text, namespace)
        elif language == "sh":
            for program, *words in commands(text):
                assert program == "fishlidar"
                run = cli(*words)
                assert run.returncode == 0, (words, run.stderr)
        elif language == "console":
            for line in re.findall(r"^\$ .*?\bfishlidar (.*)", text.replace("\\\n", " "), re.M):
                check_options(shlex.split(line, comments=True))


@each_page
def test_links_lead_somewhere(page):
    text = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", one).replace(" ", "-") for one in titles]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_every_setting_is_documented():
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    tables = [table for _, table in Settings() if isinstance(table, Model)]
    tables += [inner for table in tables for _, inner in table if isinstance(inner, Model)]
    assert [key for table in tables for key, _ in table if f"`{key}`" not in text] == []


def test_every_variable_and_flag_is_documented():
    text = (ROOT / "docs" / "detections-file.md").read_text(encoding="utf-8")
    names = [
        *DETECTIONS_FILE,
        *ECHOGRAM,
        *CANDIDATES,
        *LEARNED,
        *(name.lower() for name in Quality.__members__),
    ]
    assert [name for name in names if f"`{name}`" not in text] == []
