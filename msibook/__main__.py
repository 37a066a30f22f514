"""``python -m msibook`` is the ``msibook`` command."""

from .cli import main

if __name__ == "__main__":
    raise SystemExit(main())
