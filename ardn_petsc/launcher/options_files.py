"""Hand PETSc plain copies of the options files that it would misread.

PETSc reads bytes and splits them at LF. A file with a byte-order mark, in UTF-16 or UTF-32, or with
CR line ends is copied as UTF-8 with LF, and the copy is named in its place, so that the parsing and
the order of precedence remain PETSc's. A copy has no name on disk, and goes with the process.
"""

from __future__ import annotations

import codecs
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from ..errors import InputError

_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "UTF-32"),  # begins as UTF-16's does
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "UTF-16"),
)
_OPTIONS = ("-options_file", "-options_file_yaml")
_MENTION = r"""(?<!\S)(-options_file(?:_yaml)?)([ \t]+)("[^"\n]*"|'[^'\n]*'|[^\s%s]+)"""
_IN_VARIABLE = "(?i)" + _MENTION % ""
_IN_FILE = r"(?im)^[ \t]*" + _MENTION % "#"

# Every rank opens some files by the name that the first rank gives. So the ranks number their
# copies alike, above the descriptors that a process has open when it starts.
_FIRST_DESCRIPTOR = 700


def mend(
    arguments: Sequence[str], required: bool = False, inheritable: bool = False
) -> tuple[list[str], str]:
    """Return `arguments` and the value of PETSC_OPTIONS, with copies named where they are needed.

    A file that cannot be read is left to PETSc, unless `required`. `inheritable` copies survive
    an exec.
    """
    return _mend(arguments, _Copier(required, inheritable))


def mend_together(
    arguments: Sequence[str], comm: Any, required: bool = False
) -> tuple[list[str], str]:
    """Do as `mend` does, by the files of the first rank, which are those that PETSc goes by.

    It is collective on `comm`, which is mpi4py's, or None for a lone process.
    """
    copier = _Copier(required, inheritable=False)
    if comm is None:
        return _mend(arguments, copier)
    outcome: Any = None
    if comm.rank == 0:
        try:
            outcome = *_mend(arguments, copier), len(arguments), copier.copies
        except InputError as error:
            outcome = str(error)
    if isinstance(outcome := comm.bcast(outcome), str):
        raise InputError(outcome)
    mended, variable, count, copies = outcome
    if comm.rank == 0:
        return mended, variable
    for content in copies:
        copier.copy(content)
    return [*arguments, *mended[count:]], variable


def _mend(arguments: Sequence[str], copier: _Copier) -> tuple[list[str], str]:
    mended = list(arguments)
    for index, option in enumerate(arguments[:-1]):
        if option.lower() in _OPTIONS:
            mended[index + 1] = copier.name_for(option, arguments[index + 1])
    variable = copier.rename_in(os.environ.get("PETSC_OPTIONS", ""), _IN_VARIABLE)

    # PETSc reads these unasked, just before PETSC_OPTIONS. Their names cannot be changed.
    defaults = (os.path.expanduser("~/.petscrc"), ".petscrc", "petscrc")
    if not _skips_defaults(arguments):
        present = [name for name in defaults if os.path.isfile(name) and os.access(name, os.R_OK)]
        if any(copier.name_for("-options_file", name) != name for name in present):
            # Every rank opens what PETSC_OPTIONS names, so the sound ones need a copy too.
            names = [copier.name_for("-options_file", name, always=True) for name in present]
            mended.append("-skip_petscrc")
            variable = " ".join([*(f'-options_file "{name}"' for name in names), variable])
    return mended, variable


@contextmanager
def petsc_options(value: str) -> Iterator[None]:
    """Set PETSC_OPTIONS to `value` while PETSc starts. Child processes cannot see the copies."""
    before = os.environ.get("PETSC_OPTIONS")
    if value == (before or ""):
        yield
        return
    os.environ["PETSC_OPTIONS"] = value
    try:
        yield
    finally:
        if before is None:
            del os.environ["PETSC_OPTIONS"]
        else:
            os.environ["PETSC_OPTIONS"] = before


class _Copier:
    """Makes plain copies of options files, and of the files that they include."""

    def __init__(self, required: bool, inheritable: bool) -> None:
        self._required = required
        self._inheritable = inheritable
        self._reading: list[str] = []
        self.copies: list[bytes] = []  # in the order of their descriptors

    def rename_in(self, text: str, pattern: str) -> str:
        """Return `text`, with copies named in place of the options files that need one."""

        def rename(mention: re.Match[str]) -> str:
            option, space, word = mention.groups()
            name = word[1:-1] if word[0] in "\"'" else word
            copy = self.name_for(option, name)
            return mention[0] if copy == name else option + space + copy

        return re.sub(pattern, rename, text) if "-options_file" in text.lower() else text

    def name_for(self, option: str, name: str, always: bool = False) -> str:
        """Return `name` if PETSc can read that file and those that it names, or else a copy's."""
        told_yaml = option.lower() == "-options_file_yaml"
        path = _expand(name if told_yaml else name.removesuffix(":yaml"))
        content = self._read(path)
        if content is None:
            return name
        text = _plain_text(content, path)
        named_yaml = name.endswith((":yaml", ".yaml", ".yml", ".json"))
        if not (told_yaml or named_yaml or text.startswith(("%YAML ", "---"))):
            if os.path.realpath(path) in self._reading:
                raise InputError(f"the options file {path!r} includes itself")
            self._reading.append(os.path.realpath(path))
            text = self.rename_in(text, _IN_FILE)
            self._reading.pop()
        plain = text.encode(errors="surrogateescape")
        if plain == content.replace(b"\r\n", b"\n") and not always:
            return name
        return self.copy(plain) + (":yaml" if named_yaml and not told_yaml else "")

    def _read(self, path: str) -> bytes | None:
        if os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path):
            return None  # to read a pipe would be to empty it
        try:
            with open(path, "rb") as file:
                return file.read()
        except OSError as error:
            if self._required and "${" not in path:
                raise InputError(
                    f"cannot read the options file {path!r}: {error.strerror}"
                ) from None
            return None

    def copy(self, content: bytes) -> str:
        """Put `content` in a file that has no name on disk, and return a path to it."""
        import fcntl
        import tempfile

        with tempfile.TemporaryFile() as file:
            file.write(content)
            descriptor = fcntl.fcntl(file, fcntl.F_DUPFD, _FIRST_DESCRIPTOR)
        self.copies.append(content)
        os.set_inheritable(descriptor, self._inheritable)
        return f"/proc/self/fd/{descriptor}"


def _plain_text(content: bytes, path: str) -> str:
    """Decode a file. Bytes of a legacy code page pass through, as they do in PETSc."""
    encoding = next((name for marks, name in _MARKS if content.startswith(marks)), None)
    if encoding is None and b"\0" in content[:2]:  # no mark, but the first character is ASCII
        encoding = "UTF-16-BE" if content[0] == 0 else "UTF-16-LE"
    try:
        text = content.decode(encoding) if encoding else content.decode(errors="surrogateescape")
    except UnicodeDecodeError as error:
        raise InputError(
            f"the options file {path!r} begins as {encoding}, but is not that at byte "
            f"{error.start}: save it as UTF-8"
        ) from None
    if "\0" in text.rstrip("\0"):
        raise InputError(f"the options file {path!r} holds a NUL character: save it as UTF-8")
    # Files that were joined have a mark in the middle too.
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")


def _expand(name: str) -> str:
    """Replace ${NAME}, as PETSc does in the name of a file."""
    if "${" not in name:
        return name
    values = {
        **os.environ,
        "HOMEDIRECTORY": os.path.expanduser("~"),
        "WORKINGDIRECTORY": os.getcwd(),
    }
    return re.sub(r"\$\{(\w+)\}", lambda match: values.get(match[1], match[0]), name)


def _skips_defaults(arguments: Sequence[str]) -> bool:
    words = [word.lower() for word in (*arguments, "")]
    values = [words[index + 1] for index, word in enumerate(words) if word == "-skip_petscrc"]
    return bool(values) and values[-1] not in ("0", "false", "no", "off")
