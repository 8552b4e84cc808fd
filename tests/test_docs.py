"""Runs the examples of the README and the manual, and follows their links."""

import doctest
import importlib
import inspect
import re
import shlex
import shutil
from pathlib import Path

import pytest

import pertq
import pertq.testing
from pertq.cli.main import main
from plugin_kit import installed

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SOURCE = Path(pertq.__file__).parent
WITH_EXAMPLES = [
    ".".join(path.relative_to(SOURCE.parent).with_suffix("").parts)
    for path in sorted(SOURCE.rglob("*.py"))
    if b">>> " in path.read_bytes()
]
BLOCK = re.compile(r"^```(python|console)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def run_python(code, namespace, page):
    if ">>>" not in code:
        exec(compile(code, str(page), "exec"), namespace)
        return
    test = doctest.DocTestParser().get_doctest(code, namespace, page.name, str(page), 0)
    report = []
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(test, out=report.append, clear_globs=False).failed, "".join(report)
    namespace.update(test.globs)


def run_console(session, capsys):
    for step in re.split(r"^\$ ", session.replace("\\\n", ""), flags=re.MULTILINE)[1:]:
        command, *shown = step.splitlines()
        if not command.startswith("pertq "):
            continue
        capsys.readouterr()
        status = main(shlex.split(command, comments=True)[1:])
        output = " ".join("".join(capsys.readouterr()).split())
        refused = any(line.startswith("pertq: error:") for line in shown)
        assert (status != 0) == refused, output
        for line in shown:
            pattern = ".*".join(map(re.escape, " ".join(line.split()).split("...")))
            assert re.search(pattern, output), f"{command}\nlacks: {line}\nin: {output}"


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda p: p.name
)
def test_examples(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "docs/examples", tmp_path / "docs/examples")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for language, text in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            run_python(text, namespace, page)
        else:
            run_console(text, capsys)


@pytest.fixture(autouse=True)
def _own_registry():
    """What an example registers must not outlast it."""
    with installed():
        yield


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_docstrings(module):
    """Each example sees only public names, as a reader of the API reference does."""
    public = {name: getattr(pertq, name) for name in pertq.__all__}
    public |= {"pertq": pertq, "check_family": pertq.testing.check_family}
    found = doctest.testmod(importlib.import_module(module), globs=public, verbose=False)
    assert not found.failed


def test_the_api_reference_has_every_public_name_and_each_function_an_example():
    listed = re.findall(r"^::: pertq\.(\w+)$", (ROOT / "docs/api.md").read_text("utf-8"), re.M)
    assert set(pertq.__all__) - set(listed) == {"__version__"}
    owners = [pertq, pertq.Compound]
    members = [getattr(o, name) for o in owners for name in dir(o) if not name.startswith("_")]
    assert [f for f in filter(inspect.isroutine, members) if "Examples:" not in f.__doc__] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_ci_runs_the_readmes_test_command():
    (command,) = re.findall(r"^python3 .*pytest.*$", PAGES[0].read_text("utf-8"), re.MULTILINE)
    assert command in (ROOT / ".ci/run").read_text()


def test_the_site_lists_every_page():
    site = (ROOT / ".zensical.toml").read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f'"{page.name}"' not in site] == []
