"""The exceptions of this package."""


class InputError(ValueError):
    """Something that the user gave cannot be used. Raised on all ranks alike."""


class OptionError(InputError):
    """An option or keyword argument is unknown, malformed or out of range."""


class UnsupportedBuildError(RuntimeError):
    """The PETSc that is loaded is one that this package cannot serve."""
