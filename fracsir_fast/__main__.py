"""``python -m fracsir_fast`` is the ``fracsir`` command."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
