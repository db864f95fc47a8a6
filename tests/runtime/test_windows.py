"""Windows and Excel, by mocks of how they differ."""

import codecs
import os
import stat
import subprocess
import sys
import tempfile
from pathlib import Path, PureWindowsPath

import pandas as pd
import psutil
import pytest

import dynsr
from dynsr.formats.writing import save_system
from dynsr.model import InputError
from dynsr.report.output import folder_names, require_writable, staged
from dynsr.runtime.storage import cache_folder


def test_an_unwritable_folder_is_tried_once(tmp_path, monkeypatch):
    """Windows says that such a folder is writable, so `tempfile` would go on to other names."""
    real, tries = os.open, []

    def refusing(path, *rest, **more):
        if Path(path).is_relative_to(tmp_path):
            tries.append(path)
            raise PermissionError(13, "Access is denied")
        return real(path, *rest, **more)

    monkeypatch.setattr(os, "open", refusing)
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: pytest.fail("this would try 2³¹ names"))
    monkeypatch.setenv("DYNSR_CACHE", str(tmp_path))
    with pytest.raises(InputError, match="Access is denied"):
        require_writable(tmp_path / "results")
    assert not cache_folder("curves").is_relative_to(tmp_path) and len(tries) == 2


@pytest.mark.parametrize("readable", [True, False])
def test_a_result_is_kept_when_excel_has_the_earlier_one_open(tmp_path, monkeypatch, readable):
    def write(text):
        with staged(tmp_path / "study", "study") as draft:
            draft.text("dispatch.csv", text)
            draft.text("figures/cost.txt", text)

    def locking(method):
        def call(path, *rest, **more):
            if path == tmp_path / "study/dispatch.csv":
                raise PermissionError(13, "used by another process", str(path))
            return method(path, *rest, **more)

        return call

    write("old")
    with monkeypatch.context() as patch:
        for name in ("replace",) if readable else ("replace", "open"):
            patch.setattr(Path, name, locking(getattr(Path, name)))
        for number in (1, 2):
            with pytest.raises(InputError, match=rf"dispatch\.csv.*study\.new-{number}"):
                write("new")
    for folder, text in (("study", "old"), ("study.new-1", "new"), ("study.new-2", "new")):
        assert [path.read_text() for path in (tmp_path / folder).rglob("[cd]*")] == [text, text]


def test_drafts_are_made_where_others_may_read(tmp_path, monkeypatch):
    """On Windows, a file keeps the permissions of the folder that it was made in."""
    real, modes = os.mkdir, []
    monkeypatch.setattr(os, "mkdir", lambda path, mode=0o777: (modes.append(mode), real(path, mode)))
    with staged(tmp_path / "result", "study") as draft:
        draft.text("figures/cost.txt", "")
    save_system(dynsr.load("island"), tmp_path / "system")
    assert len(modes) > 4 and all(mode & stat.S_IROTH for mode in modes)


def test_no_case_gets_the_name_of_a_device():
    names = folder_names(["Aux", "NUL", "con.2030", "COM1", "lpt²", "Auxiliary", "x" * 79 + ".y"])
    assert not any(PureWindowsPath(name).is_reserved() or name.endswith(".") for name in names)
    assert len(set(names)) == 7 and "Auxiliary" in names


def test_a_worker_ends_with_its_parent_though_getppid_never_changes(tmp_path):
    (tmp_path / "sitecustomize.py").write_text("import os\nfirst = os.getppid()\nos.getppid = lambda: first")
    script = (
        "import os, time\nfrom dynsr.runtime.workers import completed\n"
        "list(completed(lambda _: (os.write(1, b'%d\\n' % os.getpid()), time.sleep(60)), [1, 2], workers=2))"
    )
    paths = os.pathsep.join([str(tmp_path), str(Path(dynsr.__file__).parents[1])])
    with subprocess.Popen(
        [sys.executable, "-c", script],
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": paths},
    ) as parent:
        workers = [psutil.Process(int(parent.stdout.readline())) for _ in range(2)]
        parent.kill()
        # The pipe closes once every process that holds it has gone.
        try:
            parent.communicate(timeout=30)
        except subprocess.TimeoutExpired:
            for worker in workers:
                worker.kill()
            raise


@pytest.mark.parametrize(
    ("column", "cell"), [("unit", "Cañón"), ("Cañón", "G1"), ("Cañón", "Cañón"), ("unit", "G1")]
)
def test_a_table_with_accents_tells_excel_its_encoding(tmp_path, column, cell):
    parts = [pd.DataFrame({column: [name]}) for name in ("first", cell)]
    with staged(tmp_path, "study") as draft:
        draft.table("whole.csv", pd.concat(parts))
        draft.long_table("long.csv", [column], lambda: parts)
    text = f"{column}\nfirst\n{cell}\n"
    for name in ("whole.csv", "long.csv"):
        assert (tmp_path / name).read_bytes() == codecs.BOM_UTF8 * (not text.isascii()) + text.encode()


def test_a_saved_system_with_accents_does_too_and_reads_back(tmp_path):
    system = dynsr.System((dynsr.Unit("Cañón", "1", "hydro", 10, 0),), (dynsr.Bus("1", 5.0),))
    save_system(system, tmp_path / "grid")
    assert (tmp_path / "grid/units.csv").read_bytes().startswith(codecs.BOM_UTF8)
    assert dynsr.load(tmp_path / "grid").units == system.units
