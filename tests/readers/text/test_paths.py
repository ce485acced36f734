"""Lists of files as people, spreadsheets and shells save them."""

import pytest

from hsisub_readers.text.paths import read_paths


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line", ["a/süd 1", '"a/süd 1",,', " 'a/süd 1'\t", "a\\süd 1"])
def test_same_list_however_saved(tmp_path, line, encoding):
    (tmp_path / "a").mkdir()
    for name in ("a/süd 1", "'quoted';"):
        (tmp_path / name).touch()
    text = f"# scenes\r\n{line}\r\n;;\r\n\r\n'quoted';\r\n'lost'"
    (tmp_path / "list.txt").write_bytes(text.encode(encoding))
    expected = [tmp_path / name for name in ("a/süd 1", "'quoted';", "lost")]
    assert read_paths(tmp_path / "list.txt") == expected
