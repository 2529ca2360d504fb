"""Compare a transcript in the docs with real output."""

import re


def pattern(line, varying):
    """Compile a line, in which `...` is any text, and each `varying` word is any word."""
    words = (rf"(?<![\w.]){re.escape(word)}(?!\w|\.\d)" for word in varying)
    gaps = "|".join([r"\s*\.\.\.\s*", r"\s+", *words])
    pieces = re.split(f"({gaps})", line.strip())
    pieces[::2] = map(re.escape, pieces[::2])
    pieces[1::2] = (
        ".*" if "..." in gap else r"\s+" if gap.isspace() else r"\S+" for gap in pieces[1::2]
    )
    return re.compile("".join(pieces))


def missing_lines(transcript, output, varying=()):
    """List the lines that were not printed. Two streams write them, so any order will do."""
    printed = [line.strip() for line in output.splitlines()]
    return [
        line
        for line in transcript.splitlines()
        if not any(map(pattern(line, varying).fullmatch, printed))
    ]
