"""pertq, the example, a generated plugin and the tutorial's, installed as a user would."""

import json
import os
import re
import shutil
import site
import subprocess
import sys
import sysconfig
from importlib.util import find_spec
from pathlib import Path

import pytest
from hatchling.builders.wheel import WheelBuilder

import pertq
from pertq.cli.main import main
from plugin_kit import EXAMPLE, ROOT

venv = pytest.importorskip("venv")  # an embedded Python has none

PYTEST = ["-B", "-m", "pytest", "-p", "no:cacheprovider", "-c", os.devnull]
MODELS = [("lomax(2, 1000)", "geometric(0.1)"), ("fresh(2, 1000)", "fresh_count(0.1)")]
SCRIPT = f"""
import json, sys, pertq
from pertq_excel.functions import PERTQ
assert pertq.__file__.startswith(sys.prefix)
print(json.dumps([[pertq.quantile(0.999, *m), PERTQ(0.999, *m)] for m in {MODELS}]))
"""


def run(*command, cwd):
    variables = {k: v for k, v in os.environ.items() if not k.startswith(("PYTHON", "PYTEST"))}
    done = subprocess.run(command, capture_output=True, text=True, cwd=cwd, env=variables)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def follow_the_tutorial(folder):
    page = (ROOT / "docs" / "plugins.md").read_text("utf-8")
    (folder / "pertq_frechet.py").write_text(re.search(r"```python\n(.*?)```", page, re.S)[1])


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("clean")
    for arguments in (["fresh"], ["fresh_count", "--frequency"], ["frechet"]):
        assert main(["plugins", "new", *arguments, "--into", str(home)]) == 0
    follow_the_tutorial(home / "pertq-frechet")
    wheels = [
        next(
            WheelBuilder(str(project)).build(directory=str(home / "wheels"), versions=["standard"])
        )
        for project in (ROOT, EXAMPLE, *home.glob("pertq-*"))
    ]
    install(home, *wheels)
    return home


def install(home, *packages):
    """Into a new environment, which borrows pip and all other packages, so nothing is fetched."""
    venv.create(home / "env", with_pip=not find_spec("pip"), symlinks=os.name != "nt")
    Path(inside(home, "purelib"), "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--ignore-installed"]
    run(
        program(home, "python"),
        "-m",
        "pip",
        "install",
        *offline,
        "--no-compile",
        *packages,
        cwd=home,
    )


def inside(home, part):
    return sysconfig.get_path(part, "venv", dict.fromkeys(["base", "platbase"], str(home / "env")))


def program(home, name):
    return Path(inside(home, "scripts"), name + (".exe" if sys.platform == "win32" else ""))


@pytest.fixture(scope="module")
def due():
    return pytest.approx(pertq.quantile(0.999, "gpd(0.5, 500)", "negbin(1, 0.1)"), rel=1e-6)


def test_from_python_and_from_a_cell_function(home, due):
    assert json.loads(run(program(home, "python"), "-c", SCRIPT, cwd=home)) == [[due, due]] * 2


@pytest.mark.parametrize("model", MODELS)
def test_from_the_command_line(home, due, model):
    output = run(program(home, "pertq"), "quantile", "0.999", *model, cwd=home)
    assert float(output.split()[0]) == due


MAIN_JOB = ["quantile", "0.999", "lognormal(0, 2)", "poisson(100)"]
ANALYSES = ["bank", "reinsurer", "cyber"]


def git_url(source):
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__", "build"))
    author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for step in (["init"], ["add", "."], [*author, "commit", "--no-gpg-sign", "-m", "Source"]):
        run("git", *step, cwd=source)
    return f"git+{source.as_uri()}"


@pytest.mark.slow
@pytest.mark.parametrize("origin", ["wheel", "git URL"])
def test_the_main_job_and_the_worked_analyses(home, tmp_path, origin):
    """Without the plugins, whose families would join the bank's ranking."""
    wheel = home / "wheels" / f"pertq-{pertq.__version__}-py3-none-any.whl"
    install(tmp_path, wheel if origin == "wheel" else git_url(tmp_path / "source"))
    assert run(program(tmp_path, "pertq"), *MAIN_JOB, cwd=tmp_path) == "5853.0601\n"
    python = program(tmp_path, "python")
    origin_of_pertq = "import importlib.util as u; print(u.find_spec('pertq').origin)"
    found = run(python, "-c", origin_of_pertq, cwd=tmp_path).strip()
    assert Path(found).samefile(Path(inside(tmp_path, "purelib"), "pertq", "__init__.py"))
    pages = [f"{ROOT / 'tests/test_docs.py'}::test_examples[{name}.md]" for name in ANALYSES]
    report = run(python, *PYTEST, "--noconftest", "--basetemp", "pages", *pages, cwd=tmp_path)
    assert "3 passed" in report
    assert {picture.stem for picture in tmp_path.glob("pages/*/*.png")} == set(ANALYSES)


def test_their_own_tests_pass(home):
    folders = [EXAMPLE / "tests", *home.glob("pertq-*")]
    report = run(program(home, "python"), *PYTEST, *folders, cwd=home)
    assert re.search(r"\d+ passed in", report)  # and none was skipped
    assert all(f"test_{name}.py" in report for name in ("example", "fresh_count", "frechet"))
