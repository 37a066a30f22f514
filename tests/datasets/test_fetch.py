"""Downloads come from a server on this computer that each test starts."""

import hashlib
import http.server
import re
import runpy
import threading
from types import SimpleNamespace

import pytest

from expect import found, refused
from msibook.datasets import _fetch, available, fetch

FILES = {"toy/a.csv": b"first", "toy/inner/b.csv": b"second"}


@pytest.fixture
def site(tmp_path, monkeypatch):
    served, asked, faults, pauses = dict(FILES), [], [], []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path[1:])
            if faults and faults[0] is None:
                return faults.pop(0)  # hangs up with no answer
            self.send_response(faults.pop(0) if faults else 200 if asked[-1] in served else 404)
            self.end_headers()
            self.wfile.write(served.get(asked[-1], b""))

        def log_message(self, *_):
            pass

    server = http.server.HTTPServer(("127.0.0.1", 0), Handler)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    address = f"http://127.0.0.1:{server.server_port}"
    rows = [
        {"file": name, "sha256": hashlib.sha256(content).hexdigest(), "url": f"{address}/{name}"}
        for name, content in FILES.items()
    ]
    monkeypatch.setattr(_fetch, "registry", lambda: {"toy": rows})
    monkeypatch.setattr(_fetch, "_cache", lambda: tmp_path / "cache")
    monkeypatch.setattr(_fetch, "time", SimpleNamespace(sleep=pauses.append))
    monkeypatch.delenv("MSIBOOK_DATA", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    def stop():
        server.shutdown()
        server.server_close()

    yield SimpleNamespace(
        served=served,
        asked=asked,
        faults=faults,
        pauses=pauses,
        stop=stop,
        cache=tmp_path / "cache",
    )
    stop()


def test_downloads_once_and_then_works_offline(site):
    assert not available("toy")
    assert site.asked == []
    assert (fetch("toy") / "inner/b.csv").read_bytes() == b"second"
    site.stop()
    assert available("toy")
    assert fetch("toy") == site.cache / "toy"
    assert site.asked == list(FILES)


def test_a_download_is_tried_again_after_a_pause(site):
    site.faults += [503, None]
    assert (fetch("toy") / "a.csv").read_bytes() == b"first"
    assert site.asked.count("toy/a.csv") == 3 and 0 < site.pauses[0] < site.pauses[1]


@pytest.mark.parametrize(("status", "tries"), [(503, 3), (429, 3), (404, 1)])
def test_only_a_fault_that_may_pass_is_tried_again(site, status, tries):
    site.faults += [status] * 5
    with refused("datasets.status", status=status):
        fetch("toy")
    assert len(site.asked) == tries


def test_damaged_copy_in_the_cache_is_replaced(site):
    (fetch("toy") / "a.csv").write_bytes(b"oops")
    assert (fetch("toy") / "a.csv").read_bytes() == b"first"


def test_offline_error_says_what_to_get_and_where_to_put_it(site):
    site.stop()
    row = _fetch.registry()["toy"][0]
    with refused("datasets.download", target=site.cache / row["file"], **row) as caught:
        fetch("toy")
    found(caught.value, "datasets.offline")


@pytest.mark.parametrize(
    ("content", "cause", "values"),
    [(b"changed", "checksum", {}), (None, "status", {"status": 404})],
)
def test_failed_download_leaves_nothing_and_resumes(site, content, cause, values):
    del site.served["toy/inner/b.csv"]
    site.served.update({"toy/inner/b.csv": content} if content else {})
    with refused(f"datasets.{cause}", **values):
        fetch("toy")
    assert [file.name for file in site.cache.rglob("*") if file.is_file()] == ["a.csv"]
    site.served.update(FILES)
    fetch("toy")
    assert site.asked.count("toy/a.csv") == 1


def test_own_folder_is_checked_and_never_written(site, tmp_path, monkeypatch):
    own = tmp_path / "own"
    (own / "toy/inner").mkdir(parents=True)
    for name, content in FILES.items():
        (own / name).write_bytes(content)
    monkeypatch.setenv("MSIBOOK_DATA", str(own))
    assert fetch("toy") == own / "toy"
    (own / "toy/a.csv").write_bytes(b"oops")
    with refused("datasets.damaged", path=own / "toy/a.csv"):
        fetch("toy")
    assert site.asked == []
    (own / "toy/a.csv").unlink()
    assert fetch("toy") == site.cache / "toy"
    assert not (own / "toy/a.csv").exists()


def run(monkeypatch, *names):
    monkeypatch.setattr("sys.argv", ["msibook.datasets", *names])
    runpy.run_module("msibook.datasets", run_name="__main__")


def test_command(site, monkeypatch, capsys):
    with pytest.raises(SystemExit, match="one of 'toy', not 'other'"):
        run(monkeypatch, "other")
    run(monkeypatch)
    assert capsys.readouterr().out == f"toy: {site.cache / 'toy'}\n"


def test_every_registered_file_is_pinned():
    sets = _fetch.registry()
    assert all(f'"{name}"' in fetch.__doc__ for name in sets)
    for row in (row for rows in sets.values() for row in rows):
        assert re.fullmatch("[0-9a-f]{64}", row["sha256"])
        assert re.match("https://.*/[0-9a-f]{40}/", row["url"])
