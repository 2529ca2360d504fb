"""Each module, class and public function says first what it is or does, in plain words."""

import ast
import re

import launch
import pytest

pytestmark = pytest.mark.once

SOURCES = sorted(
    str(path.relative_to(launch.ROOT))
    for folder in ("ardn_petsc", "apps")
    for path in (launch.ROOT / folder).rglob("*.py")
)
# Openings of a caveat, a condition or a remark on an argument; and questions.
NOT_A_DESCRIPTION = re.compile(
    r"(It|Its|They|Their|Only|Collective|Not|None|Also|Likewise|But|So|If|Unless|For|Without)\b"
    r"|`|[^.]*\?$"
)
METAPHOR = re.compile(r"(door|pardon|witness|habit|attendance|loan)(s|e[sd]|ing)?|understud(y|ies)")
WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")  # splits snake_case and CamelCase too


def definitions(node):
    """The classes, and the public functions and methods, that are not inside a function."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.FunctionDef | ast.AsyncFunctionDef):
            # A property is described at its getter.
            is_setter = any(getattr(each, "attr", "") == "setter" for each in child.decorator_list)
            if not (child.name.startswith("_") or is_setter):
                yield child
        else:
            if isinstance(child, ast.ClassDef):
                yield child
            yield from definitions(child)


def undescribed(source):
    module, faults = ast.parse(source), []
    for node in (module, *definitions(module)):
        first_line = (ast.get_docstring(node) or "").partition("\n")[0]
        if not first_line or NOT_A_DESCRIPTION.match(first_line):
            name = getattr(node, "name", "the module")
            faults.append(f"{getattr(node, 'lineno', 1)}: {name}: {first_line or 'no docstring'}")
    return faults


def metaphors(source):
    return [
        f"{number}: {word}"
        for number, line in enumerate(source.splitlines(), 1)
        for word in WORD.findall(line)
        if METAPHOR.fullmatch(word.lower())
    ]


@pytest.mark.parametrize("path", SOURCES)
def test_a_first_sentence_says_what_the_thing_is_or_does(path):
    faults = undescribed((launch.ROOT / path).read_text())
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize("path", SOURCES)
def test_names_comments_and_docstrings_have_no_metaphors(path):
    faults = metaphors(f"{path} {(launch.ROOT / path).read_text()}")
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize(
    ("docstring", "is_refused"),
    [
        ("", True),
        ("It lasts for one solve.", True),
        ("Collective. Return the norm.", True),
        ("`x` is the iterate.", True),
        ("Is J singular?", True),
        ("Return the norm. Collective.", False),
        ("Iterate until `x` is a root.", False),
    ],
)
def test_the_rule_for_first_sentences(docstring, is_refused):
    source = f'"""A module."""\nclass A:\n "A class."\n def f(self): "{docstring}"\n def _g(): ...'
    assert len(undescribed(source)) == is_refused


def test_a_metaphor_is_found_inside_a_name_but_not_inside_a_word():
    found = metaphors("_PARDON = needs_witness(LoanList)  # two doors, habitat, indoors")
    assert found == ["1: PARDON", "1: witness", "1: Loan", "1: doors"]
