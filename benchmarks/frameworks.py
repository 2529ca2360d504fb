"""Whether DOLFINx is here."""

from importlib.util import find_spec

HAS_DOLFINX = find_spec("dolfinx") is not None
