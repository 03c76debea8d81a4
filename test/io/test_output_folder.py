from pathlib import Path

import pytest

from lidar_perception.core.errors import InputError
from lidar_perception.io.output_folder import output_folder


def write(target, text, *, entries=("result",), fail=False, **options):
    with output_folder(target, entries, **options) as folder:
        for name in entries:
            (folder / name).write_text(text)
        if fail:
            raise OSError("disk full")


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_only_a_whole_result_replaces_the_earlier_one_and_only_on_request(tmp_path):
    (tmp_path / "notes").write_text("mine")
    write(tmp_path, "first", overwrite=False)
    with pytest.raises(InputError, match="--overwrite"):
        write(tmp_path, "second", overwrite=False)
    with pytest.raises(OSError, match="disk full"):
        write(tmp_path, "second", overwrite=True, fail=True)
    assert contents(tmp_path) == {"notes": "mine", "result": "first"}
    write(tmp_path, "third", overwrite=True)
    assert contents(tmp_path) == {"notes": "mine", "result": "third"}


def test_an_input_is_never_replaced(tmp_path):
    write(tmp_path, "first", overwrite=False)
    with pytest.raises(InputError, match="would change the input"):
        write(tmp_path, "second", overwrite=True, inputs=[tmp_path / "result"])


@pytest.mark.parametrize("failing_move", range(4))
def test_a_failed_move_puts_the_earlier_result_back(tmp_path, monkeypatch, failing_move):
    for name in "ab":
        (tmp_path / name).write_text("old")
    rename = Path.rename
    moves = iter(range(100))

    def failing(old, new):
        if next(moves) == failing_move:
            raise OSError("disk full")
        rename(old, new)

    monkeypatch.setattr(Path, "rename", failing)
    with pytest.raises(OSError, match="disk full"):
        write(tmp_path, "new", entries="ab", overwrite=True)
    assert contents(tmp_path) == {"a": "old", "b": "old"}
