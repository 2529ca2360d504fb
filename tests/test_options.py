import launch
import pytest
import systems
from petsc4py import PETSc

import ardn_petsc
from ardn_petsc._capi.library import check_build
from ardn_petsc._capi.linesearch import LineSearch
from ardn_petsc.launcher.options_files import mend
from ardn_petsc.linesearch.settings import SearchSettings


@pytest.fixture
def snes():
    return systems.cubic().snes


@pytest.mark.parametrize("attach_first", [True, False])
def test_database_overrides_keywords_which_override_defaults(options, snes, attach_first):
    options("-my_snes_linesearch_ardn_decay 0.5 -my_snes_linesearch_max_it 7")
    options("-snes_linesearch_ardn_sigma1 9")
    snes.setOptionsPrefix("my_")
    if not attach_first:
        snes.setFromOptions()
    search = ardn_petsc.attach(snes, decay=0.8, sigma2=2.0, max_it=3, minlambda=1e-3)
    if attach_first:
        snes.setFromOptions()
    assert search.settings == SearchSettings(decay=0.5, sigma2=2.0, max_it=7, minlambda=1e-3)
    assert LineSearch.of(snes).type() == "shell"
    assert LineSearch.of(snes).limits()[:2] == (1e-3, 7)


def test_the_database_can_choose_another_search(options, snes):
    options("-snes_linesearch_type bt")
    ardn_petsc.attach(snes)
    assert LineSearch.of(snes).type() == "bt"
    assert ardn_petsc.search_of(snes) is None


def test_values_outlive_their_removal_from_the_database(options, snes):
    options("-snes_linesearch_type ardn -snes_linesearch_ardn_rule SIMPLE2")
    snes.setFromOptions()
    PETSc.Options().delValue("snes_linesearch_ardn_rule")
    snes.setFromOptions()
    assert ardn_petsc.search_of(snes).settings.rule == "simple2"


@pytest.mark.parametrize(
    ("option", "value", "allowed"),
    [
        *[("ardn_decay", v, "(0, 1)") for v in ("1.5", "0,5", "nan", "0", "", "0.5x", "0_5")],
        ("ardn_sigma1", "inf", "(0, inf)"),
        ("ardn_learning_rate", "-1", "(0, inf)"),
        ("ardn_rule", "fast%s", "full, simple1, simple2, none"),
        ("ardn_paper", "maybe", "true or false"),
        ("max_it", "2.5", "whole number"),
        ("damping", "0", "(0, inf)"),
        ("alpha", "2", "[0, 1)"),
    ],
)
def test_a_bad_value_names_the_option_and_its_range(options, snes, option, value, allowed):
    options(f"-snes_linesearch_type ardn -snes_linesearch_{option} {value}")
    with pytest.raises(PETSc.Error) as through_petsc:
        snes.setFromOptions()
    message = str(through_petsc.value)
    with pytest.raises(ardn_petsc.OptionError) as direct:
        ardn_petsc.attach(snes)
    for text in (message, str(direct.value)):
        assert f"-snes_linesearch_{option} must be" in text
        assert allowed in text
        assert value in text


@pytest.mark.parametrize("typo", ["ardn_decy", "adrn_decay", "decay", "ARDN_DEKAY"])
def test_a_misspelt_option_is_reported_with_the_nearest(options, snes, typo):
    options(f"-snes_linesearch_{typo} 0.5")
    with pytest.raises(ardn_petsc.OptionError, match=r"did you mean -snes_linesearch_ardn_decay\?"):
        ardn_petsc.attach(snes)


def test_options_of_petsc_and_of_other_solvers_are_no_misspellings(options, snes):
    options("-snes_linesearch_monitor -snes_max_it 3 -npc_snes_linesearch_ardn_decay 0.1")
    options("-snes_ngmres_additive_snes_linesearch_ardn_decay 0.1 -snes_linesearch_order 2")
    assert ardn_petsc.attach(snes).settings == SearchSettings()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"decay": 1.5}, r"decay must be a number in \(0, 1\)"),
        ({"decay": True}, "decay must be"),
        ({"dekay": 0.5}, "did you mean 'decay'"),
    ],
)
def test_bad_keywords(snes, keywords, message):
    with pytest.raises(ardn_petsc.OptionError, match=message):
        ardn_petsc.attach(snes, **keywords)


def test_the_two_forcing_terms_exclude_each_other(snes):
    snes.setUseEW(True)
    with pytest.raises(ardn_petsc.OptionError, match="snes_ksp_ew"):
        ardn_petsc.attach(snes, forcing=True)


def test_an_options_file_as_people_save_it(tmp_path):
    path = tmp_path / "options.txt"
    path.write_bytes(
        b"# my run\r\n\r\n-SNES_LineSearch_ARDN_Rule\tSimple1  # a comment\r\n"
        b"-snes_linesearch_ardn_paper YES\r\n-snes_linesearch_ardn_decay 0.75\r\n"
    )
    output = launch.app("convdiff", f"-options_file {path} -help")
    for shown in ("rule <simple1>", "paper <true>", "decay <0.75>"):
        assert f"-snes_linesearch_ardn_{shown}" in output


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize(
    ("option", "name", "text"),
    [
        ("-options_file", "run", "-first 1 # größer\n\n-second two\n"),
        ("-options_file", "run", "---\nfirst: 1\nsecond: two\n"),
        ("-OPTIONS_FILE", "run.yml", "first: 1\nsecond: two\n"),
        ("-options_file_yaml", "run", "first: 1\nsecond: two\n"),
    ],
)
def test_every_way_to_save_an_options_file(
    options, tmp_path, option, name, text, encoding, newline
):
    (tmp_path / name).write_text(text, encoding, newline=newline)
    arguments, _ = mend([option, str(tmp_path / name), "-skip_petscrc"])
    options(" ".join(arguments[:2]))
    assert (PETSc.Options()["first"], PETSc.Options()["second"]) == ("1", "two")
    is_plain = encoding in ("utf-8", "cp1252") and newline != "\r"
    assert (arguments[1] == str(tmp_path / name)) == is_plain


@pytest.mark.parametrize("start", ["launcher", "app"])
def test_mended_files_keep_their_precedence_and_leave_nothing(tmp_path, start):
    # Each source sets its own letter and all later ones, so each must win exactly one.
    def lines(letters, value):
        return "".join(f"-{letter} {value}\n" for letter in letters)

    for folder in ("home", "temporary"):
        (tmp_path / folder).mkdir()
    (tmp_path / "home/.petscrc").write_text(lines("abcdefg", "home"), "utf-16")
    (tmp_path / "petscrc").write_text(lines("bcdefg", "here"))
    (tmp_path / "my env").write_text(lines("cdefg", "env"), newline="\r")
    outer = lines("defg", "outer") + "-options_file ${HOME}/../inner # nested\n"
    (tmp_path / "outer").write_text(outer)
    (tmp_path / "inner").write_text(lines("efg", "inner"), "utf-8-sig")
    (tmp_path / "last.yaml").write_text("f: yaml\ng: yaml\n", "utf-16")
    source = (
        "from ardn_petsc.app_support.driver import initialise; initialise()\n"
        * (start == "app")
        + "import os\nfrom petsc4py import PETSc\n"
        "seen = [*map(PETSc.Options().getString, 'abcdefg'), os.environ['PETSC_OPTIONS']]\n"
        "PETSc.Sys.Print(PETSc.COMM_WORLD.tompi4py().allgather(seen))"
    )
    command = ["-m", "ardn_petsc"] * (start == "launcher") + [launch.script(tmp_path, source)]
    variable = '-options_file "my env"'
    env = {"HOME": tmp_path / "home", "TMPDIR": tmp_path / "temporary", "PETSC_OPTIONS": variable}
    before = set(tmp_path.rglob("*"))
    words = ["-options_file", "outer", "-options_file", "last.yaml", "-g", "typed"]
    output = launch.python(*command, *words, ranks=2, cwd=tmp_path, env=env)
    assert str([["home", "here", "env", "outer", "inner", "yaml", "typed", variable]] * 2) in output
    assert set(tmp_path.rglob("*")) == before


@pytest.mark.once
@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("-convdiff_c 3\n".encode("utf-16")[:-1], "begins as UTF-16, but is not that at byte 28"),
        (b"-options_file options\n", "includes itself"),
        (b"convdiff_c = 3\n", "PETSc could not start"),
        (None, "No such file"),
    ],
)
def test_an_options_file_that_petsc_cannot_read(tmp_path, content, cause):
    if content:
        (tmp_path / "options").write_bytes(content)
    assert cause in launch.app(
        "convdiff", "-options_file options", ranks=2, status=None, cwd=tmp_path
    )


@pytest.mark.parametrize(
    ("version", "real", "message"),
    [((3, 17, 4), "float64", "3.18 or later"), ((3, 25, 0), "float32", "precision=double")],
)
def test_a_build_that_cannot_be_served_is_refused(version, real, message):
    with pytest.raises(ardn_petsc.UnsupportedBuildError, match=message):
        check_build(version, real)
