"""The manual's links lead somewhere, and its commands, flags, files and floors exist."""

import configparser
import re
from pathlib import Path

import pytest
import typer

from lidar_perception.cli.app import build_app

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCED = re.compile(r"^```.*?\n(.*?)^```", re.S | re.M)
FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]*")
PACKAGE = ROOT / "lidar_perception"
FOLDERS = "tools|test|config|models|core|kernels|stages|io|inference|offline|nodes|report"
PROJECT_PATH = re.compile(rf"(?<![\w/.-])(?:{FOLDERS})/[\w./-]+")
OTHER_PROGRAMS_FLAGS = {"--ipc", "--shm-size", "--show-args", "--system-site-packages"}

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pytest.fixture(scope="module")
def program():
    return typer.main.get_command(build_app())


def prose(page):
    return FENCED.sub("", page.read_text())


def anchors(page):
    headings = re.findall(r"^#+ (.+)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def snippets(page):
    lines = [line for block in FENCED.findall(page.read_text()) for line in block.replace("\\\n", " ").splitlines()]
    return [text.partition(" # ")[0].strip() for text in lines + re.findall(r"`([^`]+)`", prose(page))]


def subcommands(command):
    return getattr(command, "commands", {})


def flags(command):
    return {"--help"} | {flag for option in command.params for flag in (*option.opts, *option.secondary_opts)}


def all_flags(command):
    return flags(command).union(*map(all_flags, subcommands(command).values()))


def unknown_words(program, snippet):
    """Checks whole command lines, those without the program's name, and flags on their own."""
    if snippet.startswith("--"):
        return set(FLAG.findall(snippet)) - all_flags(program) - OTHER_PROGRAMS_FLAGS
    if called := re.search(r"(?:lidar-perception|-m lidar_perception) (.+)", snippet):
        snippet = called[1]
    elif snippet.partition(" ")[0] not in subcommands(program) or re.match(r"export \w+=", snippet):  # The shell's.
        return set()
    command = program
    words = snippet.split()
    while subcommands(command) and words and not words[0].startswith("-"):
        if words[0] not in subcommands(command):
            return {words[0]}
        command = subcommands(command)[words.pop(0)]
    return set(FLAG.findall(snippet)) - flags(command)


def missing_paths(snippet):
    """The paths that a snippet names, from the project's root or from the package's, and that do not exist."""
    return {
        path for path in PROJECT_PATH.findall(snippet) if not (ROOT / path).exists() and not (PACKAGE / path).exists()
    }


@each_page
def test_links_resolve(page):
    broken = []
    for link in re.findall(r"\]\((?!https?://)([^)]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


@each_page
def test_commands_and_flags_exist(page, program):
    assert not {snippet: unknown for snippet in snippets(page) if (unknown := unknown_words(program, snippet))}


@pytest.mark.parametrize(
    ("snippet", "wrong"),
    [
        ("lidar-perception walk drive", "walk"),
        ("lidar-perception realism guess drive", "guess"),
        ("lidar-perception run drive [--loop]", "--loop"),
        ("train --teacher", "--teacher"),
        ("--colour red", "--colour"),
    ],
)
def test_a_wrong_command_or_flag_is_noticed(program, snippet, wrong):
    assert unknown_words(program, snippet) == {wrong}


@each_page
def test_named_files_exist(page):
    assert not {path for snippet in snippets(page) for path in missing_paths(snippet)}


def test_a_missing_file_is_noticed():
    assert missing_paths("tools/with-ros tools/absent core/sweep.py core/absent.py") == {
        "tools/absent",
        "core/absent.py",
    }


def test_the_readme_leads_to_every_page():
    assert {page.name for page in PAGES[1:]} <= set(re.findall(r"\(docs/([\w-]+\.md)", prose(PAGES[0])))


def test_the_architecture_shows_the_enforced_floors():
    contracts = configparser.ConfigParser()
    contracts.read(ROOT / ".importlinter")
    enforced = [re.findall(r"\w+", line) for line in contracts["importlinter:contract:floors"]["layers"].splitlines()]
    shown = re.findall(r"^\| \w+ \| (`.+?`) \|", prose(ROOT / "docs/architecture.md"), re.M)
    assert [re.findall(r"\w+", cell) for cell in shown] == [floor for floor in enforced if floor]
