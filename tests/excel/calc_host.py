"""A headless LibreOffice with the add-in, in folders of its own."""

import json
import os
import secrets
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

import pytest

from pertq_excel.calc.extension import office_environment

# unopkg serves root only with --shared, so the shared extensions get a private folder too.
SCOPE = ["--shared"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []

_LOCALE = """<?xml version="1.0" encoding="UTF-8"?>
<oor:items xmlns:oor="http://openoffice.org/2001/registry">
<item oor:path="/org.openoffice.Setup/L10N">
<prop oor:name="ooSetupSystemLocale" oor:op="fuse"><value>{}</value></prop></item>
</oor:items>
"""


@cache
def _python_with_uno():
    for python in filter(None, map(shutil.which, ["/usr/bin/python3", "python3"])):
        if not subprocess.run([python, "-I", "-c", "import uno"], capture_output=True).returncode:
            return python
    return None


def require_libreoffice():
    if sys.platform == "linux" and shutil.which("soffice") and _python_with_uno():
        return
    reason = (
        "needs Linux with LibreOffice Calc and its Python bridge (libreoffice-calc python3-uno)"
    )
    if os.environ.get("CI", "").lower() == "true" and sys.platform == "linux":
        pytest.fail(f"CI may not skip this test, which {reason}")
    pytest.skip(reason)


class Profile:
    """LibreOffice reads its bootstrap variables from the environment as well."""

    def __init__(self, folder, locale="en-US"):
        require_libreoffice()
        (folder / "shared").mkdir()
        (folder / "profile/user").mkdir(parents=True)
        (folder / "profile/user/registrymodifications.xcu").write_text(_LOCALE.format(locale))
        self.environment = os.environ | {
            # As in an activated virtual environment, which is where people install from.
            "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
            "HOME": str(folder),
            "UserInstallation": (folder / "profile").as_uri(),
            "UNO_SHARED_PACKAGES": (folder / "shared").as_uri(),
        }

    def pertq(self, *arguments):
        command = [sys.executable, "-m", "pertq", *arguments]
        return subprocess.run(command, env=self.environment, capture_output=True, text=True)

    def install(self):
        done = self.pertq("libreoffice", "install", *SCOPE)
        assert done.returncode == 0, done.stderr
        return self


class Calc:
    """Any method of `calc_driver.Driver` can be called on this."""

    def __init__(self, profile):
        pipe = f"pertq_{secrets.token_hex(8)}"
        office = ["soffice", "--headless", "--norestore", f"--accept=pipe,name={pipe};urp;"]
        self._office = subprocess.Popen(
            ["timeout", "-k", "5", "900", *office],
            env=office_environment(profile.environment),
            stdin=subprocess.DEVNULL,
            start_new_session=True,
        )
        self._driver = subprocess.Popen(
            [_python_with_uno(), "-I", Path(__file__).with_name("calc_driver.py"), pipe],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def __getattr__(self, action):
        return partial(self._ask, action)

    def _ask(self, action, *arguments):
        print(json.dumps([action, arguments]), file=self._driver.stdin, flush=True)
        reply = json.loads(self._driver.stdout.readline() or '{"error": "the driver stopped"}')
        assert "error" not in reply, reply["error"]
        return reply["result"]

    def value(self, address):
        return self.values(address)[0][0]

    def evaluate(self, formula):
        self.fill("Z1", [[formula]])
        return self.value("Z1")

    def failures(self):
        """In a starter workbook, whose sheet Start shows one on purpose."""
        sheets = [rows for name, rows in self.contents().items() if name != "Start"]
        texts = [cell for rows in sheets for row in rows for cell in row if isinstance(cell, str)]
        return self.error_cells() + [text for text in texts if text.startswith("#")]

    def processes(self, marker):
        """The ids of this LibreOffice's live processes whose command line holds `marker`."""
        found = []
        for entry in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                ours = os.getsid(int(entry.name)) == self._office.pid
                if ours and marker.encode() in (entry / "cmdline").read_bytes():
                    found.append(int(entry.name))
        return found

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with suppress(AssertionError, OSError, subprocess.TimeoutExpired):
            self.quit()
            self._office.wait(30)
        with suppress(ProcessLookupError):
            os.killpg(self._office.pid, signal.SIGKILL)
        self._office.wait()
        self._driver.kill()
        self._driver.communicate()
