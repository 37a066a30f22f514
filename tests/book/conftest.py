"""The book's extensions are plain modules in book/_ext."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "book" / "_ext"))

# It needs a built book and a browser, so it runs only when named: `make test-site`.
collect_ignore = ["test_site.py"]
