"""The exceptions of this package."""


class InputError(ValueError):
    """An error in what the user gave. Raised on all ranks alike."""


class OptionError(InputError):
    """An error in an option or keyword argument: it is unknown, malformed or out of range."""


class UnsupportedBuildError(RuntimeError):
    """An error for a build of PETSc that this package cannot work with."""
