"""``python -m gbcore`` is the ``gbcore`` command."""

from .cli import main

if __name__ == "__main__":
    raise SystemExit(main())
