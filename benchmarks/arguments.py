"""What the command lines of the comparison and of the timing share."""

from __future__ import annotations

import argparse


def positive(text: str) -> int:
    if not text.isdigit() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text} is not a positive whole number")
    return int(text)


def parse_with_petsc_options(
    parser: argparse.ArgumentParser,
) -> tuple[argparse.Namespace, list[str]]:
    arguments, extra = parser.parse_known_args()
    if any(word.startswith("--") for word in extra) or (extra and extra[0][:1] != "-"):
        parser.error(f"neither our arguments nor PETSc's options: {' '.join(extra)}")
    return arguments, extra
