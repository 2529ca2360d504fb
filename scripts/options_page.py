"""Print docs/options.md from the tables in the code."""

from ardn_petsc.apps import algebraic, cavity, convdiff

from ardn_petsc.app_support.driver.run import RunSettings
from ardn_petsc.diagnostics.settings import DiagnosisSettings
from ardn_petsc.linesearch.settings import SearchSettings
from ardn_petsc.options import Table, show
from ardn_petsc.parameter.settings import ContinuationSettings
from ardn_petsc.solvers.pinl.solver import PINLSettings
from ardn_petsc.solvers.robust.solver import RobustSettings
from ardn_petsc.solvers.robust.vi_options import VISettings
from ardn_petsc.tolerances import ErrorSettings

INTRODUCTION = """\
# Options

`python scripts/options_page.py > docs/options.md` writes this page from the code.

A solver's options go under its SNES's prefix, and `-help` lists them. The end of a name, such as
`decay` or `max_it`, is a keyword of `attach`, `set_tolerances`, `RobustNewton`, `PINL` or
`continuation`. Options override keywords. A value out of range or a misspelt option is an error.
"""
SHORT_FORMS = {
    "a number in ": "",
    "a whole number in ": "integer, ",
    "one of ": "",
    "a list with commas of ": "list of ",
    "true or false": "flag",
}


def values(kind: object) -> str:
    """What an error message says in a sentence, in short."""
    text = str(kind)
    for long, short in SHORT_FORMS.items():
        text = text.replace(long, short)
    return text


def section(table: type[Table]) -> str:
    lines = [f"\n## {table.title}\n", "| option | default | values | meaning |", "|" + " --- |" * 4]
    shared = DiagnosisSettings.options() if table is SearchSettings else []
    for row in (row for row in table.options() if row not in shared):
        lines.append(f"| `-{row.name}` | {show(row.default)} | {values(row.kind)} | {row.help} |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    solvers = (SearchSettings, DiagnosisSettings, ErrorSettings)
    solvers += (RobustSettings, VISettings, PINLSettings, ContinuationSettings)
    apps = (RunSettings, convdiff.Options, cavity.Options, algebraic.Options)
    print(INTRODUCTION + "".join(map(section, solvers + apps)), end="")
