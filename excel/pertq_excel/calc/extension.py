"""Building the extension from the definitions, and handing it to LibreOffice's `unopkg`."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path

import pertq
from pertq_excel.calc import SERVICE
from pertq_excel.functions import definitions
from pertq_excel.functions.definition import Definition

IDENTIFIER = "pertq.calc"
_UNOPKG_SECONDS = 180

_MANIFEST = """<?xml version="1.0" encoding="UTF-8"?>
<manifest:manifest xmlns:manifest="http://openoffice.org/2001/manifest">
  <manifest:file-entry manifest:full-path="pertq.idl"
    manifest:media-type="application/vnd.sun.star.uno-typelibrary;type=RDB"/>
  <manifest:file-entry manifest:full-path="pertq_component.py"
    manifest:media-type="application/vnd.sun.star.uno-component;type=Python"/>
</manifest:manifest>
"""

_DESCRIPTION = f"""<?xml version="1.0" encoding="UTF-8"?>
<description xmlns="http://openoffice.org/extensions/description/2006"
    xmlns:xlink="http://www.w3.org/1999/xlink">
  <identifier value="{IDENTIFIER}"/>
  <version value="{pertq.__version__}"/>
  <display-name><name lang="en">pertq</name></display-name>
  <extension-description><src lang="en" xlink:href="about.txt"/></extension-description>
</description>
"""


def about() -> str:
    """What LibreOffice lists for an extension built by this installation of pertq."""
    return f"Cell functions of pertq {pertq.__version__}, run by {sys.executable}."


def write_extension(path: Path) -> None:
    settings = {
        "python": sys.executable,
        "service": SERVICE,
        "interface": "pertq.XFunctions",
        "functions": {name: _described(definition) for name, definition in definitions().items()},
    }
    methods = "".join(map(_method, definitions().values()))
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        add = archive.writestr
        add("META-INF/manifest.xml", _MANIFEST)
        add("description.xml", _DESCRIPTION)
        add("about.txt", about())
        # LibreOffice reads a type library from plain IDL, so no SDK is needed to compile one.
        add("pertq.idl", f"module pertq {{\ninterface XFunctions {{\n{methods}}};\n}};\n")
        add("pertq_component.py", "from pertq_addin.component import g_ImplementationHelper\n")
        add("pythonpath/pertq_addin/settings.json", json.dumps(settings))
        for source in files("pertq_excel.calc.addin").iterdir():
            if source.name.endswith(".py"):
                add(f"pythonpath/pertq_addin/{source.name}", source.read_bytes())


def _described(definition: Definition) -> dict[str, object]:
    arguments = [
        {"name": argument.name, "description": argument.description, "repeated": argument.repeated}
        for argument in definition.arguments
    ]
    return {"summary": definition.summary, "arguments": arguments}


def _method(definition: Definition) -> str:
    # The IDL refuses a name such as annual_limit. The wizard's names come from elsewhere.
    parameters = ["[in] com::sun::star::beans::XPropertySet document"] + [
        f"[in] {'sequence<any>' if argument.repeated else 'any'} argument{place}"
        for place, argument in enumerate(definition.arguments)
    ]
    return f"  sequence< sequence<any> > {definition.name}({', '.join(parameters)});\n"


def find_unopkg() -> str | None:
    """On Windows and macOS, LibreOffice is not on the PATH."""
    folders = [os.environ.get("PATH", os.defpath), "/Applications/LibreOffice.app/Contents/MacOS"]
    if "PROGRAMFILES" in os.environ:
        folders.append(os.path.join(os.environ["PROGRAMFILES"], "LibreOffice", "program"))
    return shutil.which("unopkg", path=os.pathsep.join(folders))


def office_environment(variables: Mapping[str, str]) -> dict[str, str]:
    """Without an activated Python, which LibreOffice's own would take for its home, and crash."""
    kept = {name: value for name, value in variables.items() if not name.startswith("PYTHON")}
    if sys.platform == "linux":
        kept["PATH"] = os.pathsep.join(["/usr/bin", variables.get("PATH", os.defpath)])
    return kept


def _unopkg(action: str, *arguments: str, shared: bool) -> str:
    program = find_unopkg()
    if program is None:
        raise pertq.InputError(
            "LibreOffice was not found; install it, or put its `program` folder on the PATH"
        )
    try:
        done = subprocess.run(
            [program, action, *["--shared"] * shared, *arguments],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            env=office_environment(os.environ),
            timeout=_UNOPKG_SECONDS,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise pertq.PertqError("unopkg did not finish; close LibreOffice and try again") from None
    if done.returncode:
        raise pertq.PertqError(
            f"`unopkg {action}` said: {' '.join(done.stdout.split())[:400]} Close LibreOffice and "
            f"try again{' as an administrator' * shared}; on Linux it also needs python3-uno."
        )
    return done.stdout


def is_root() -> bool:
    return hasattr(os, "geteuid") and os.geteuid() == 0


def _refuse_root(shared: bool) -> None:
    if is_root() and not shared:
        raise pertq.InputError(
            "LibreOffice keeps no extensions for root alone; run this as the user of Calc, "
            "or add --shared for all users"
        )


def listing(shared: bool) -> str | None:
    """What LibreOffice says of the installed add-in, if there is one."""
    entries = _unopkg("list", shared=shared).split("Identifier: ")
    return next((entry for entry in entries if entry.startswith(f"{IDENTIFIER}\n")), None)


def install(shared: bool) -> None:
    _refuse_root(shared)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "pertq.oxt")
        write_extension(path)
        _unopkg("add", "--force", str(path), shared=shared)


def remove(shared: bool) -> bool:
    """Returns whether there was an add-in to remove."""
    _refuse_root(shared)
    if listing(shared) is None:
        return False
    _unopkg("remove", IDENTIFIER, shared=shared)
    return True
