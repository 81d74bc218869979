"""Tables of points in code pages other than the Western one."""

import pytest

import scan


def test_a_title_in_any_code_page_is_skipped(tmp_path):
    (tmp_path / "points.csv").write_bytes("Выборка\nr\n1.5\n2.2\n".encode("cp1251"))
    assert scan.run("ricker", points=tmp_path / "points.csv").period.values.tolist() == [1, 2]


@pytest.mark.parametrize(("name", "encoding"), [("рост", "cp1251"), ("成長", "cp932")])
def test_a_header_that_cannot_be_matched_names_the_encoding(tmp_path, name, encoding):
    path, text = tmp_path / "points.csv", f"{name}\n1.5\n2.2\n"
    path.write_bytes(text.encode(encoding))
    with pytest.raises(scan.InputError, match=r"Line 1 is not UTF-8.*save the file as UTF-8"):
        scan.run("ricker", points=path, params={"r": name})
    path.write_bytes(text.encode())
    assert scan.run("ricker", points=path, params={"r": name}).period.values.tolist() == [1, 2]
