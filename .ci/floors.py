"""Fails unless each requirement is at its floor: a resolver may settle for a later one."""

import sys
from importlib.metadata import requires, version

from packaging.requirements import Requirement
from packaging.version import Version

untested = {
    f"{needed.name}>={floor.version} could not be installed; raise it to {version(needed.name)}"
    for needed in map(Requirement, requires("pertq"))
    for floor in needed.specifier
    if floor.operator == ">=" and Version(version(needed.name)) != Version(floor.version)
}
sys.exit("\n".join(sorted(untested)) or 0)
