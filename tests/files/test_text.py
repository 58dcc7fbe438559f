import errno
import os

import pytest

from hil.errors import InputError, RunError
from hil.files.figures import check_plot_path, new_figure, save_figure
from hil.files.text import read_text, write_atomically


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends_read_alike(tmp_path, encoding, line_end):
    (tmp_path / "f").write_bytes(f"angle{line_end}30°{line_end}".encode(encoding))
    assert read_text(tmp_path / "f", 100) == "angle\n30°\n"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a\n30°".encode("cp1252"), "line 2: byte 0xB0"),
        (b"PK\x03\x04rest", "workbook"),
        (b"abc\0\0\0\0def", "binary"),
        (b"x" * 101, "larger than the limit"),
    ],
)
def test_unreadable_content_is_named(tmp_path, content, cause):
    (tmp_path / "f").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / "f", 100)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match="no file"):
        read_text(tmp_path / "absent", 100)
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path, 100)


def test_a_full_disk_leaves_the_old_file_and_no_litter(tmp_path, monkeypatch):
    def full(_descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    write_atomically(tmp_path / "f", "old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(RunError, match="No space"):
        write_atomically(tmp_path / "f", "new")
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("f", "old")]


def test_writing_keeps_a_link_and_the_mode(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.touch(mode=0o600)
    link.symlink_to(real)
    write_atomically(link, b"new")
    assert (link.is_symlink(), real.read_text(), real.stat().st_mode & 0o777) == (
        True,
        "new",
        0o600,
    )


@pytest.mark.parametrize(("name", "cause"), [("plot.jpg", ".png"), ("absent/p.png", "no folder")])
def test_a_bad_plot_path_is_refused(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        check_plot_path(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "mark"), [("a.PNG", b"PNG"), ("a.pdf", b"PDF"), ("a.svg", b"xml")]
)
def test_the_name_picks_the_format(tmp_path, name, mark):
    save_figure(new_figure(size_in=(1, 1)), tmp_path / name)
    assert mark in (tmp_path / name).read_bytes()[:8]
