"""What differs between Linux, macOS and Windows. These tests run on all three."""

import os
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from swarmscope.core.errors import InputError, explained
from swarmscope.core.io.files import write_text
from swarmscope.core.io.locks import exclusive, is_held
from swarmscope.core.io.paths import path_from

HOLDER = """
import pathlib, sys
from swarmscope.core.io.locks import exclusive
with exclusive(pathlib.Path(sys.argv[1]), ""):
    print(flush=True)
    sys.stdin.read()
"""


def test_a_lock_keeps_others_out_leaves_nothing_and_dies_with_its_holder(tmp_path):
    (folder := tmp_path / "résultat 1").mkdir()
    pipe = subprocess.PIPE
    with subprocess.Popen([sys.executable, "-c", HOLDER, folder], stdin=pipe, stdout=pipe) as holder:
        holder.stdout.readline()
        with pytest.raises(InputError, match="busy"), exclusive(folder / ".." / folder.name, "busy"):
            pass
        assert not is_held(tmp_path) and not any(folder.iterdir())
        holder.kill()
    with exclusive(folder, "busy", patience_s=10):
        assert is_held(folder)


def test_a_file_is_replaced_though_a_reader_has_it_open_for_a_moment(tmp_path):
    write_text(path := tmp_path / "tracks.csv", "old")
    threading.Timer(0.3, path.open("rb").close).start()
    write_text(path, "new")
    assert [own.read_text() for own in tmp_path.iterdir()] == ["new"]


def test_a_stored_path_has_forward_slashes(tmp_path):
    assert path_from(tmp_path / "motifs", tmp_path / "poses" / "a.csv") == "../poses/a.csv"
    if os.name == "nt":
        assert path_from(Path("C:/motifs"), Path("D:/poses/a.csv")) == "D:/poses/a.csv"


def test_a_missing_file_is_not_blamed_on_the_separators_in_its_path(tmp_path):
    with pytest.raises(OSError) as raised:
        (tmp_path / "absent.csv").read_bytes()
    assert "no name can hold" not in explained(raised.value)
