"""The launcher's command line: its flags, and how to write one that the user can run."""

from __future__ import annotations

import os
import re
import shlex
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ..errors import OptionError

_NAME = re.compile(r"-(?!(inf|infinity|nan)$)[a-z_]\S*", re.IGNORECASE)  # else a value, as in PETSc
_NO_SOLVER_OF_OURS = re.compile(r"ardn_petsc\.(?!(RobustNewton|PINL)$)\w*")


@dataclass
class Launch:
    """What the launcher was asked for. `program` has the program's own words, arguments too."""

    rescue: bool = False
    forced: dict[str, str] = field(default_factory=dict)
    program: list[str] = field(default_factory=list)

    def adopt(self, other: Launch) -> None:
        """Take on the values of `other`."""
        vars(self).update(vars(other))


launch = Launch()  # of this process; empty unless the launcher has started it


def parse_launch(words: Sequence[str]) -> Launch:
    """Read the launcher's flags, which come before the program."""
    found, rest = Launch(), list(words)
    while rest and rest[0].startswith("-") and rest[0] != "-m":
        flag, has_value, value = rest.pop(0).partition("=")
        if flag == "--rescue" and not has_value:
            found.rescue = True
        elif flag != "--force":
            raise OptionError(
                f"unknown flag {flag + has_value + value!r}; the flags are --rescue, --force and "
                "-m, and PETSc's options go after the program"
            )
        elif not (options := parse_options(value if has_value else "".join(rest[:1]))):
            raise OptionError('--force needs options, as in --force "-snes_linesearch_type ardn"')
        else:
            found.forced |= options
            rest = rest if has_value else rest[1:]
    if rest in ([], ["-m"]):
        raise OptionError("-m needs the name of a module" if rest else "no program is named")
    found.program = rest
    return found


def parse_options(text: str) -> dict[str, str]:
    """Return the values of PETSc options by name, in lower case and without the dash."""
    try:
        words = shlex.split(text)
    except ValueError as error:
        raise OptionError(f"cannot read the options to force, {text!r}: {error}") from None
    options: dict[str, str] = {}
    name = ""
    for word in words:
        if _NAME.fullmatch(word):
            options[name := word[1:].lower()] = ""
        elif name.endswith("snes_python_type") and _NO_SOLVER_OF_OURS.fullmatch(word):
            raise OptionError(f"there is no solver {word}; ours are RobustNewton and PINL")
        elif name:
            options[name], name = word, ""
        else:
            raise OptionError(
                f"{word!r} is not an option; give those to force as one argument, as in "
                '"-snes_linesearch_type ardn"'
            )
    return options


def as_text(options: Mapping[str, str]) -> str:
    """Write options as `parse_options` reads them."""
    words = (word for name, value in options.items() for word in (f"-{name}", value) if word)
    return " ".join(shlex.quote(word) if re.search(r"[\s'\"\\]", word) else word for word in words)


def command(forced: Mapping[str, str], ranks: int = 1) -> str:
    """Return the command that runs this program as before, and forces these options too."""
    text = as_text(launch.forced | dict(forced))
    quoted = shlex.quote(text) if re.search(r'["$`\\!]', text) else f'"{text}"'
    if not (program := launch.program or _own_words()):
        return f"ardn_petsc.register(force={text!r})"
    flags = "--rescue " * launch.rescue + f"--force {quoted}"
    mpiexec = f"mpiexec -n {ranks} " * (ranks > 1)
    return f"{mpiexec}python -m ardn_petsc {flags} {shlex.join(program)}"


def _own_words() -> list[str]:
    """Find how this process was started without the launcher. A notebook has no such words."""
    if not sys.orig_argv:
        return ["PROGRAM"]  # a compiled one, with -python
    if "IPython" in sys.modules or not (sys.argv and os.path.isfile(sys.argv[0])):
        return []
    spec = getattr(sys.modules["__main__"], "__spec__", None)
    return ["-m", spec.name.removesuffix(".__main__"), *sys.argv[1:]] if spec else sys.argv
