"""The docs agree with the code, and their examples run."""

import importlib.util
import re

import launch
import pytest

from ardn_petsc.diagnostics.history.csv_log import COLUMNS
from benchmarks.regenerate import pages

PAGES = [launch.ROOT / "README.md", *sorted((launch.ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^(?:<!-- (.*) -->\n)?```(python|sh)\n((?s:.*?))^```", re.MULTILINE)


def examples():
    for page in PAGES:
        for number, (remark, language, code) in enumerate(BLOCK.findall(page.read_text())):
            if not remark.startswith("not run"):
                marks = [] if remark.startswith("needs") else [pytest.mark.once]
                yield pytest.param(remark, language, code, id=f"{page.stem}-{number}", marks=marks)


@pytest.mark.parametrize(("remark", "language", "code"), list(examples()))
def test_the_example_runs(tmp_path, remark, language, code):
    if remark.startswith("needs: ") and not importlib.util.find_spec(remark[7:]):
        pytest.skip(remark)
    if language == "python":
        launch.python(launch.script(tmp_path, code), ranks=2, cwd=tmp_path)
    else:
        (tmp_path / "apps").symlink_to(launch.APPS)
        launch.run(["bash", "-ec", code], cwd=tmp_path, status=int(remark == "fails"))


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


def test_every_column_of_the_history_is_documented():
    text = (launch.ROOT / "docs/diagnosis.md").read_text()
    assert tuple(re.findall(r"^\| `(\w+)` \|", text, re.MULTILINE)) == COLUMNS
