"""What is written, over what, and who may read it."""

import contextlib
import io
import os
import stat
import subprocess
import sys
from pathlib import Path

import pytest

import fracsir_fast as fs
from fracsir_fast._files import atomic_writer
from fracsir_fast.cli import main
from fracsir_fast.cli._output import write_csv

pytestmark = pytest.mark.usefixtures("in_temporary_folder")
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and descriptors")

SOLVE = ["solve", "sis", "--beta=0.7", "--gamma=0.2", "--y0=8,2", "--t-end=1", "--points=2"]


def write(path, content=b"new"):
    with atomic_writer(path) as stream:
        stream.write(content)


def old_file(mode):
    Path("old").write_bytes(b"old")
    Path("old").chmod(mode)
    return Path("old")


@pytest.fixture
def no_solving(monkeypatch):
    monkeypatch.setattr(fs.SIS, "solve", lambda *_, **__: pytest.fail("the refusal must come before the work"))


@pytest.mark.usefixtures("no_solving")
def test_a_read_only_file_is_refused(capsys):
    old = old_file(0o444)
    with pytest.raises(PermissionError, match="old: the file is read-only"):
        write(old)
    assert main([*SOLVE, "--output=old"]) == 2
    assert "read-only" in capsys.readouterr().err
    assert (old.read_bytes(), os.listdir()) == (b"old", ["old"])


@posix
@pytest.mark.parametrize("mode", [0o600, 0o640, 0o666, 0o755])
def test_a_draft_is_no_more_open_than_its_file(mode):
    old = old_file(mode)
    with atomic_writer(old):
        (draft,) = Path().glob(".*.part")
        assert not stat.S_IMODE(draft.stat().st_mode) & ~mode
    assert stat.S_IMODE(old.stat().st_mode) == mode


@posix
def test_a_new_file_has_the_usual_permissions():
    Path("plain").touch()
    write("new")
    assert Path("new").stat().st_mode == Path("plain").stat().st_mode


@pytest.mark.skipif(os.name != "posix" or os.geteuid() != 0, reason="only the superuser can give a file away")
def test_the_owner_stays_or_else_a_strange_group_gains_nothing(monkeypatch):
    old = old_file(0o660)
    os.chown(old, 1234, 5678)
    write(old)
    assert (old.stat().st_uid, old.stat().st_gid, stat.S_IMODE(old.stat().st_mode)) == (1234, 5678, 0o660)
    monkeypatch.setattr(os, "chown", lambda *_: None)
    write(old)
    assert stat.S_IMODE(old.stat().st_mode) == 0o600


@posix
def test_links():
    old = old_file(0o644)
    Path("link").symlink_to(old)
    write("link")
    assert (Path("link").is_symlink(), old.read_bytes()) == (True, b"new")
    Path("circle").symlink_to("circle")
    with pytest.raises(OSError, match="in a circle"):
        write("circle")


@posix
@pytest.mark.parametrize("mode", ["wb", "ab"])
@pytest.mark.parametrize("linked", [False, True])
def test_a_descriptor_is_written_where_it_stands(mode, linked):
    with open("log", mode, buffering=0) as log:
        Path("link").symlink_to(name := f"/dev/fd/{log.fileno()}")
        log.write(b"before ")
        write("link" if linked else name)
        log.write(b" after")
    assert Path("log").read_bytes() == b"before new after"


@posix
def test_a_descriptor_for_reading_is_refused():
    with old_file(0o644).open() as stream, pytest.raises(OSError, match="not open for writing"):
        write(f"/dev/fd/{stream.fileno()}")
    assert Path("old").read_bytes() == b"old"


@posix
def test_standard_output_redirected_to_a_file():
    script = f"from fracsir_fast.cli import main; print('before'); main({[*SOLVE, '--output=/dev/stdout']})"
    environment = os.environ | {"PYTHONPATH": str(Path(fs.__file__).parents[1])}
    with old_file(0o644).open("a") as log:
        subprocess.run([sys.executable, "-c", script], stdout=log, env=environment, check=True)
        log.write("after")
    assert Path("old").read_text().startswith("oldbefore\nt,S,I\n0.0,8.0,2.0\n")
    assert Path("old").read_text().endswith("\nafter")


@pytest.mark.usefixtures("no_solving")
def test_a_format_that_needs_tex_is_refused_without_it(monkeypatch, capsys):
    monkeypatch.setenv("PATH", "")
    assert main([*SOLVE, "--plot=a.pgf", "--output=a.csv"]) == 2
    assert "needs TeX" in capsys.readouterr().err
    assert os.listdir() == []


def test_no_text_is_a_formula_and_numbers_stay_numbers():
    write_csv("a.csv", ["+ve", "-> S", "=1+1", "@a", "a-b"], [[-1.5, "-2e-3", "-1, 2", "", 0]])
    assert Path("a.csv").read_text() == "'+ve,'-> S,'=1+1,'@a,a-b\n-1.5,-2e-3,\"'-1, 2\",,0\n"


def test_a_fitted_series_is_no_formula():
    Path("cases.csv").write_text("day,ill\n1,3\n2,4\n3,5\n4,6\n5,6\n")
    line = "fit sis cases.csv --observe=-S+10 --beta 0.7 --gamma 0.2 --y0 8,2 --free beta --starts 1 -o a.csv"
    assert main(line.split()) == 0
    assert Path("a.csv").read_text().startswith("t,'-S+10,'-S+10 confidence low,")


WRITERS = {
    "a.csv": lambda path: main([*SOLVE, "--points=2000", f"--output={path}"]),
    "a.pdf": lambda path: main([*SOLVE, f"--plot={path}"]),
    "a.png": lambda path: main([*SOLVE, f"--plot={path}"]),
    "a.stepper": lambda path: fs.SIS(0.7, 0.2).stepper([8, 2], 0.1).save(path),
    "a.json": lambda path: fs.fit(fs.SIS(0.7, 0.2), [1, 2], {"I": [3, 4]}, [8, 2], free=["beta"]).to_json(path),
}


@posix
@pytest.mark.parametrize("name", WRITERS)
def test_a_file_that_does_not_fit_is_named_and_the_old_one_stays(name):
    import resource

    WRITERS[name](name)
    whole, limits = Path(name).read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    with contextlib.redirect_stderr(io.StringIO()) as errors, contextlib.redirect_stdout(io.StringIO()):
        resource.setrlimit(resource.RLIMIT_FSIZE, (len(whole) // 2, limits[1]))
        try:
            WRITERS[name](name)
        except OSError as error:
            print(error, file=errors)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert f"cannot write {name}: File too large" in errors.getvalue()
    assert (Path(name).read_bytes(), os.listdir()) == (whole, [name])


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_behind_standard_output():
    environment = os.environ | {"PYTHONPATH": str(Path(fs.__file__).parents[1])}
    with open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "fracsir_fast", *SOLVE]
        run = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, env=environment, text=True)
    assert run.stderr == "fracsir: error: cannot write standard output: No space left on device\n"
