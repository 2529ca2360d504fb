"""Print docs/python.md from the docstrings of the names in `ardn_petsc.__all__`."""

import inspect
import re
import textwrap
from collections.abc import Iterator

import ardn_petsc

INTRODUCTION = """\
# The Python interface

`python scripts/reference_page.py > docs/python.md` writes this page from the docstrings.

All these names are in the module `ardn_petsc`. A *collective* function must be called on every rank
of the SNES.
"""
SECTION = re.compile(r"^(\w+)\n-+\n", re.MULTILINE)
ENTRY = re.compile(r"^(\S.*?)(?: : (.*))?$\n?((?:^ .*\n?)*)", re.MULTILINE)
# Those that a stage of the user's calls or overrides.
METHODS = {
    "Solve": ("linearise", "solve_linear", "trial", "accept", "restore_best", "new_vector"),
    "Stage": ("reset", "step", "distance", "takes_over"),
}
FOR_US_ALONE = ("is_away",)  # a second name of `is_provisional`


def markdown(docstring: str) -> Iterator[str]:
    """The paragraphs of a docstring in NumPy's style."""
    text, *sections = SECTION.split(docstring.replace("``", "`"))
    yield text.strip()
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        yield f"{title}:"
        yield "\n".join(item(*entry) for entry in ENTRY.findall(body))


def item(name: str, kind: str, meaning: str) -> str:
    text = f"`{name}`" + f" ({kind})" * bool(kind) + f": {' '.join(meaning.split())}"
    return textwrap.fill(
        text, 100, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False
    )


def signature(function: object) -> str:
    parameters = inspect.signature(function).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    return str(inspect.Signature(bare))


def members(kind: type) -> Iterator[str]:
    """Its properties, and the methods that are for users."""
    for name, member in vars(kind).items():
        if isinstance(member, property) and name not in FOR_US_ALONE:
            yield item(name, "", inspect.getdoc(member))
        elif name in METHODS.get(kind.__name__, ()) or re.fullmatch("[a-z]+_function", name):
            yield item(name + signature(member), "", inspect.getdoc(member))


def section(name: str) -> Iterator[str]:
    thing = getattr(ardn_petsc, name)
    yield f"## {name}"
    if inspect.isfunction(thing) or name in ("PINL", "RobustNewton"):
        yield f"`{name}{signature(thing)}`"
    yield from markdown(inspect.getdoc(thing))
    if inspect.isclass(thing) and (found := list(members(thing))):
        yield from ("Members:", "\n".join(found))


if __name__ == "__main__":
    names = sorted(ardn_petsc.__all__, key=lambda name: (name[0].isupper(), "Error" in name, name))
    print(
        INTRODUCTION, *(f"{part}\n" for name in names for part in section(name)), sep="\n", end=""
    )
