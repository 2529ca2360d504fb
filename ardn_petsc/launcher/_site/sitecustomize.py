"""Load this package inside a compiled program that the launcher has started.

Python runs this module as it starts.
"""

import os
import sys


def _start() -> None:
    here = os.path.dirname(__file__)
    sys.path[:] = [folder for folder in sys.path if folder != here]
    # Only an embedded Python has no command line. Any other is a child of the program's.
    if not sys.orig_argv:
        sys.path.insert(0, os.path.dirname(os.path.dirname(here)))  # the launcher's own package
        from ardn_petsc.launcher.embedded import enter

        del sys.path[0]
        enter()

    # Give way to the sitecustomize that this one hides.
    ours = sys.modules.pop(__name__)
    try:
        __import__(__name__)
    except ModuleNotFoundError as error:
        if error.name != __name__:
            raise
    finally:
        sys.modules.setdefault(__name__, ours)


if __name__ == "sitecustomize":
    _start()
