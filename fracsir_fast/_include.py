"""Where the C header is."""

from pathlib import Path


def get_include() -> str:
    """Give the folder of ``fracsir_fast.h``, for the include path of a C or C++ extension module.

    Returns
    -------
    str

    Examples
    --------
    >>> import fracsir_fast as fs, pathlib
    >>> pathlib.Path(fs.get_include(), "fracsir_fast.h").is_file()
    True
    """
    return str(Path(__file__).parent / "include")
