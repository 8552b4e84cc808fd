"""The module to paste into xlwings Lite, where pertq runs inside Excel for Mac or the web."""

from pertq_excel.functions import definitions
from pertq_excel.functions.definition import Definition

_HEAD = '''"""Cell functions for xlwings Lite, untested there. Made by `pertq excel lite`."""

from xlwings import arg, func

from pertq_excel import functions
'''


def lite_module() -> str:
    return "\n\n".join([_HEAD, *map(_source, definitions().values())])


def _source(definition: Definition) -> str:
    name, arguments = definition.name, definition.arguments
    passed = ["*" * argument.repeated + argument.name for argument in arguments]
    decorators = [
        f"@arg({spelt!r}, doc={argument.description!r}, ndim=2, err_to_str=True)\n"
        for spelt, argument in zip(passed, arguments, strict=True)
    ]
    return (
        f"@func\n{''.join(decorators)}def {name}{definition.signature}:\n"
        f'    """{definition.summary}"""\n'
        f"    return functions.{name}({', '.join(passed)})\n"
    )
