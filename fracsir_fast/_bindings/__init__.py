"""The entries to compiled code: buffers in, GIL released, status out."""

from importlib.util import find_spec
from pathlib import Path

if find_spec(f"{__name__}.arguments") is None:
    raise ImportError(
        f"fracsir_fast was imported from {Path(__file__).parents[2]}, where its kernels are not compiled. "
        "If it is installed, start Python in another folder; if not, run pip install . there"
    )
