"""The downloader, against a server of the test's own on loopback."""

import hashlib
import io
import tarfile
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from relattice.core import InputError
from relattice.recipes.data import openslr
from relattice.recipes.data.material import find_material


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        start = (
            int(self.headers["Range"].removeprefix("bytes=").rstrip("-")) if server.resumes else 0
        )
        server.starts.append(start)
        if server.cuts and server.cuts[0] is None:
            self.send_error(404)
            return
        body = server.files[self.path][start:]
        self.send_response(206 if server.resumes else 200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[: server.cuts.pop(0)] if server.cuts else body)

    def log_message(self, *arguments):
        pass


def packed(files):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return buffer.getvalue()


@pytest.fixture
def serve(monkeypatch):
    server = HTTPServer(("127.0.0.1", 0), Handler)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setenv("RELATTICE_OPENSLR", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setenv("no_proxy", "*")

    def serve(*contents, cuts=(), resumes=True):
        server.files = {
            f"/31/{number}.tar.gz": packed(files) for number, files in enumerate(contents)
        }
        server.cuts, server.resumes, server.starts = list(cuts), resumes, []
        archives = [
            openslr.Archive(name[1:], len(data), hashlib.md5(data).hexdigest())
            for name, data in server.files.items()
        ]
        monkeypatch.setattr(openslr, "MINI_LIBRISPEECH", archives)
        return server

    yield serve
    server.shutdown()
    server.server_close()


def test_without_data_the_recipe_downloads_it_once(serve, tones, tmp_path):
    def files(name):
        paths = (path for path in (tones.data / "LibriSpeech" / name).rglob("*") if path.is_file())
        return {path.relative_to(tones.data).as_posix(): path.read_bytes() for path in paths}

    server = serve(files("train"), files("dev"))
    for _ in range(2):
        material = find_material(None, None, tmp_path)
    assert (len(material.train), len(material.dev), len(material.test), server.starts) == (
        84,
        3,
        3,
        [0, 0],
    )


@pytest.mark.parametrize(("resumes", "starts"), [(True, [0, 30, 50]), (False, [0, 0, 0])])
def test_a_broken_connection_resumes(serve, tmp_path, resumes, starts):
    server = serve({"a/b.txt": b"words"}, cuts=[30, 20], resumes=resumes)
    assert (openslr.download_mini_librispeech(tmp_path) / "a/b.txt").read_bytes() == b"words"
    assert server.starts == starts


def test_a_failed_run_keeps_its_bytes_for_the_next(serve, tmp_path):
    server = serve({"a.txt": b"words"}, cuts=[30, None])
    with pytest.raises(InputError, match=r"0\.tar\.gz: cannot be downloaded \(Not Found\)"):
        openslr.download_mini_librispeech(tmp_path)
    server.cuts.clear()
    assert (openslr.download_mini_librispeech(tmp_path) / "a.txt").exists() and server.starts[
        -1
    ] == 30


def test_a_wrong_checksum_leaves_nothing(serve, tmp_path):
    server = serve({"a.txt": b"words"})
    server.files = {name: data[::-1] for name, data in server.files.items()}
    with pytest.raises(InputError, match="checksum is wrong"):
        openslr.download_mini_librispeech(tmp_path)
    assert not list(tmp_path.iterdir())


def test_nothing_is_unpacked_outside_the_folder(serve, tmp_path):
    serve({"../outside.txt": b"words"})
    with pytest.raises(InputError, match="outside the folder"):
        openslr.download_mini_librispeech(tmp_path / "download")
    assert not (tmp_path / "outside.txt").exists()
