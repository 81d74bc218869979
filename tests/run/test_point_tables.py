import contextlib

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import scan
from scan._run.request.table import read_points

NAMES = ["mu", "alpha", "N", "n", "β"]
CLEAN = "mu,alpha\n0.5,12\n-1.25,3e-2\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "points.csv"

    def read(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return {column.name: column.values.tolist() for column in read_points(path, NAMES)}

    return read


SAVED = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "code page": ("Échantillons\n" + CLEAN).encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "decimal commas": "mu;alpha\n0,5;12\n-1,25;3,0E-02\n",
    "quoted decimal commas": 'mu,alpha\n"0,5",12\n"-1,25","0,03"\n',
    "semicolons with points": CLEAN.replace(",", ";"),
    "sep line": "sep=;\nmu;alpha\n0,5;12\n-1,25;0,03\n",
    "quotes": '"mu","alpha"\n"0.5","12"\n"-1.25","3e-2"\n',
    "padded and cased": " MU , Alpha\xa0\n 0.5 , 12\n\N{MINUS SIGN}1.25, 0.03",
    "write.csv": '"","mu","alpha"\n"1",0.5,12\n"7",-1.25,0.03\n',
    "write.csv2": '"";"mu";"alpha"\n"1";0,5;12\n"2";-1,25;0,03\n',
    "write.table": '"mu" "alpha"\n"1" 0.5 12\n"2" -1.25 0.03\n',
    "write.table unquoted": "mu\talpha\n1\t0.5\t12\n2\t-1.25\t0.03\n",
    "pandas": ",mu,alpha\n0,0.5,12\n1,-1.25,0.03\n",
    "savetxt": "# mu alpha\n5.0e-01 1.2e+01\n-1.25e+00 3.0e-02\n",
    "blank rows": "\nmu,alpha\n\n0.5,12\n,\n-1.25,0.03\n\n \n",
    "title": "Samples of mu and alpha,,\n,,\nmu,alpha,\n0.5,12,\n-1.25,0.03,\n",
    "sampler's comments": "# alpha\n# seed = 1\nmu,alpha\n# adapted\n0.5,12\n-1.25,0.03\n# done\n",
}


@pytest.mark.parametrize("form", SAVED)
def test_every_way_of_saving_reads_the_same(read, form):
    assert read(SAVED[form]) == {"mu": [0.5, -1.25], "alpha": [12, 0.03]}


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("mu\n0,5\n1,250\n", {"mu": [0.5, 1.25]}),
        ("mu;alpha\n1,234;2\n", {"mu": [1.234], "alpha": [2]}),
        ("mu,alpha\n1.234,2\n", {"mu": [1.234], "alpha": [2]}),
        ("mu;alpha\n1.234,5;1 000\n", {"mu": [1234.5], "alpha": [1000]}),
        ("N,n,β\n1,2,3\n", {"N": [1], "n": [2], "β": [3]}),
    ],
)
def test_what_the_file_settles_is_read(read, content, expected):
    assert read(content) == expected


def test_remarks_and_a_samplers_own_columns_are_set_aside_aloud(read):
    with pytest.warns(UserWarning, match="ignoring the columns 'lp__', '.chain', 'site'"):
        assert read("lp__,.chain,mu,site\n-7.1,1,0.5,Lake 2\n-6.2,1,0.75,\n") == {"mu": [0.5, 0.75]}


@pytest.mark.parametrize("row", ["NA,2", ",2", "#N/A,2", "NaN,2", "2", "2,", "inf,2"])
def test_a_row_with_a_missing_value_keeps_its_place(read, row):
    table = np.array(list(read(f"mu,alpha\n1,1\n{row}\n3,3\n").values())).T
    assert np.isnan(table).sum(axis=1).tolist() == [0, 1, 0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("mu\talpha\n1\t2\n1,234\t2\n", "row 3, column mu: '1,234' is ambiguous"),
        ("mu;alpha\n1;1.234\n", "row 2, column alpha: '1.234' is ambiguous"),
        ("mu;alpha\n0,5;1.234\n", "row 2, column alpha: '1.234' is ambiguous"),
        ("mu;alpha\n0,5;0.25\n", "row 2, column mu.*decimal comma.*row 2, column alpha"),
        ("mu,alpha\n0,5,12\n0,7,13\n", "row 2, column 3: a value without a header"),
        ("mu,alpha\n1,5,12\n2,5,13\n", "row 2, column 3: a value without a header"),
        ("mu,alpha\n1,2\n1,01.02.2024\n", "row 3, column alpha: '01.02.2024' is not a number"),
        ("mu,alpha\n-,-\n1,2\n", "row 2, column mu: '-' is not a number"),
        ("mu,alpha\n5%,1_0\n", "row 2, column mu"),
        ("mu,alhpa\n1,2\n", "row 1: column 'alhpa'.*did you mean 'alpha'"),
        ("alhpa\n1\n", "did you mean 'alpha'"),
        ("mu,MU\n1,2\n", "columns 1 and 2 are both mu"),
        ("mu,,alpha\n1,2,3\n", "has no name"),
        ("1,2\n3,4\n", "no header"),
        ("mu,alpha\n", "no rows"),
        ("", "empty"),
        (b"PK\x03\x04\0\0", "save the table as CSV"),
    ],
)
def test_what_is_in_doubt_is_refused_with_its_place(read, content, message):
    with pytest.raises(scan.InputError, match=f"points.csv.*{message}"):
        read(content)


@pytest.mark.filterwarnings("ignore:.*ignoring the columns")
@settings(derandomize=True, deadline=None, max_examples=300)
@given(
    st.sampled_from(list(SAVED)),
    st.integers(0, 60),
    st.integers(0, 5),
    st.text(',;"\n\t #.e-1\0β', max_size=5),
)
def test_a_mangled_file_reads_or_raises_our_own_error(read, form, at, lost, added):
    data = SAVED[form] if isinstance(SAVED[form], bytes) else SAVED[form].encode()
    with contextlib.suppress(scan.InputError):
        assert (
            len({len(values) for values in read(data[:at] + added.encode() + data[at + lost :]).values()})
            == 1
        )


def test_a_file_a_dict_and_a_frame_give_the_same_scan(tmp_path):
    (tmp_path / "r.csv").write_text("A;twice\n1,5;1\nNA;1\n1,1;2\n")
    columns = {"a": [1.5, None, 1.1], "twice": [1, 1, 2]}
    for k, points in enumerate([tmp_path / "r.csv", columns, pd.DataFrame(columns).convert_dtypes()]):
        ds = scan.run(
            "ricker", points=points, params={"r": "a*twice"}, out=tmp_path / "s.zarr" if k < 2 else None
        )
        assert ds.regime.dims == ("point",) and ds.attrs["axes"] == ["a", "twice"]
        assert ds.regime.values.tolist() == [2, 8, 3]  # the first doubling is at r = 2
        np.testing.assert_array_equal(ds.coords["a"], [1.5, np.nan, 1.1])
    assert set(xr.open_zarr(tmp_path / "s.zarr").coords) == {"a", "twice"}


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ({"mu": [1], "alpha": [1, 2]}, "differ in length"),
        ({"mu": ["a"]}, "real numbers"),
        ([1], "dict"),
        ({}, "no rows"),
    ],
)
def test_bad_columns_are_refused(points, message):
    with pytest.raises(scan.InputError, match=message):
        read_points(points, NAMES)
