import pytest

from lidar_perception.core.documents import read_document
from lidar_perception.core.errors import InputError
from lidar_perception.core.settings import Settings


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    file = tmp_path / "settings.yaml"
    file.write_bytes("base_frame: châssis\nstixels:\n  stixel_cost: 1e1\n".replace("\n", line_end).encode(encoding))
    settings = read_document(file, Settings)
    assert (settings.base_frame, settings.stixels.stixel_cost) == ("châssis", 10)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"stixels: {stixel_cots: 1}", "Did you mean 'stixel_cost'"),
        (b"stixels: {stixel_cost: -1}", "stixels.stixel_cost is -1"),
        (b"sensor: a\nsensor: b", "'sensor' appears twice"),
        (b"sensor: 2020-13-45", "no valid timestamp.* line 1"),
        (b"sensor: !!bool maybe", "no valid bool"),
        (b"[" * 5000, "nested too deeply"),
        (b"sensor: [", "not valid YAML"),
        (b"\n# caf\xe9", "Line 2 .* UTF-8"),
        (b"format_version: 2", "Upgrade"),
        (b"format_version:", "format_version is empty. Write"),
        (b"format_version: one", "format_version is .one.. Write"),
        (b"format_version: 0", "format_version is 0. Write"),
    ],
)
def test_a_mistake_is_named(tmp_path, content, words):
    (tmp_path / "settings.yaml").write_bytes(content)
    with pytest.raises(InputError, match=words):
        read_document(tmp_path / "settings.yaml", Settings)
