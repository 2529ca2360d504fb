"""The docs agree with the code, and their examples print what they show."""

import dataclasses
import importlib.util
import re
import sys
from typing import NamedTuple

import launch
import pytest
from transcripts import missing_lines

import ardn_petsc
from ardn_petsc.diagnostics.history.csv_log import COLUMNS
from ardn_petsc.diagnostics.history.steps import Step
from benchmarks.regenerate import pages

PAGES = [launch.ROOT / "README.md", *sorted((launch.ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^(?:<!-- (.*) -->\n)?```(\w*)\n((?s:.*?))^```\n", re.MULTILINE)


class Example(NamedTuple):
    language: str
    code: str
    transcript: str = ""
    varying: tuple = ()
    needs: str = ""
    status: int | None = 0  # None is any


def examples_in(text):
    """Yield a page's commands with their transcripts. docs/architecture.md lists the comments."""
    blocks = list(BLOCK.finditer(text))
    while blocks:
        remark, language, body = (block := blocks.pop(0)).groups("")
        if language == "console":
            for session in re.split(r"^\$ ", body, flags=re.MULTILINE)[1:]:
                yield Example("sh", *session.split("\n", 1), _varying(remark), status=None)
        elif language == "text":
            assert remark.startswith("printed by: "), f"nothing prints\n{body}"
            yield Example("sh", remark.removeprefix("printed by: "), body, status=None)
        elif not remark.startswith("not run"):
            assert language in ("python", "sh")
            example = Example(language, body, needs=remark.partition("needs: ")[2])
            if (
                blocks
                and blocks[0][2] == "text"
                and not text[block.end() : blocks[0].start()].strip()
            ):
                remark, _, body = blocks.pop(0).groups("")
                example = example._replace(transcript=body, varying=_varying(remark))
            yield example


def _varying(remark):
    return tuple(remark.partition("varies: ")[2].split())


def examples():
    for page in PAGES:
        for number, example in enumerate(examples_in(page.read_text())):
            marks = [] if example.needs else [pytest.mark.once]
            yield pytest.param(example, id=f"{page.stem}-{number}", marks=marks)


@pytest.mark.parametrize("example", list(examples()))
def test_the_example_runs_and_prints_its_transcript(tmp_path, example):
    if example.needs and not importlib.util.find_spec(example.needs):
        pytest.skip(f"needs {example.needs}")
    if example.language == "python":
        launch.run(
            command := [sys.executable, launch.script(tmp_path, example.code)], 2, cwd=tmp_path
        )
    else:
        command = ["bash", "-ec", example.code]
        for folder in ("apps", "tests"):
            (tmp_path / folder).symlink_to(launch.ROOT / folder)
    status, output = launch.finish(launch.start(command, cwd=tmp_path))
    assert example.status in (status, None), output
    assert not missing_lines(example.transcript, output, example.varying), output


@pytest.mark.parametrize(
    ("line", "is_found"),
    [
        ("solved  (by lm) in 12 steps, to 1.5e-03", True),
        ("solved (by lm) ...", True),
        ("solved (by ptc) in 38 steps, to 1.5e-03", True),
        ("solved (by lm) in 13 steps, to 1.5e-03", False),
        ("solved (by lm) in 12 steps, to 1.38e-03", False),
        ("solved (by lm)", False),
        ("failed ...", False),
    ],
)
def test_only_the_words_that_vary_may_differ(line, is_found):
    output = "first\n  solved (by lm) in 12 steps, to 1.5e-03\n"
    assert missing_lines(line, output, ("ptc", "38")) == [line] * (not is_found)


def test_a_transcript_without_a_command_is_refused():
    with pytest.raises(AssertionError, match="nothing prints"):
        list(examples_in("<!-- not run -->\n```sh\nls\n```\n```text\nfile\n```\n"))


@pytest.mark.once
@pytest.mark.parametrize(("script", "page"), [("options", "options"), ("reference", "python")])
def test_a_reference_page_is_that_of_the_code(script, page):
    written = launch.python(launch.ROOT / f"scripts/{script}_page.py")
    assert written == (launch.ROOT / f"docs/{page}.md").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_figures_on_a_page_are_the_generated_ones(page):
    text = page.read_text()
    assert pages.with_tables(text) == text
    assert pages.TABLE.search(text) or page.name != "README.md"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_options_and_links_on_a_page_exist(page):
    text, reference = page.read_text(), (launch.ROOT / "docs/options.md").read_text()
    stems = "snes_linesearch_ardn|snes_ardn|snes_robust|snes_pinl|ardn|convdiff|cavity|algebraic"
    ours = rf"(?<![\w-])-(?:{stems})_[a-z\d_]*[a-z\d]\b"
    for option in re.findall(ours, text):
        assert f"`{option}`" in reference
    for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        file = page.parent / target if target else page
        assert file.exists()
        if heading:
            titles = re.findall(r"^#+ (.*)", file.read_text(), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


@pytest.mark.parametrize("name", ["Step", "PathPoint"])
def test_every_field_of_a_record_is_documented(name):
    text = (launch.ROOT / "docs/python.md").read_text().partition(f"## {name}\n")[2]
    listed = re.findall(r"^- `(\w+)`", text.partition("\n## ")[0], re.MULTILINE)
    assert listed == [field.name for field in dataclasses.fields(getattr(ardn_petsc, name))]


def test_the_columns_of_the_history_are_as_documented():
    assert ("solve", "prefix", *(each.name for each in dataclasses.fields(Step))) == COLUMNS


@pytest.mark.once
def test_the_launcher_the_apps_and_the_citation_give_one_version():
    version = ardn_petsc.__version__
    assert f"\nversion: {version}\n" in (launch.ROOT / "CITATION.cff").read_text()
    assert launch.python("-m", "ardn_petsc", "--version") == f"ardn-petsc {version}\n"
    assert launch.app("convdiff", "--version") == f"ardn-petsc {version}\n"
