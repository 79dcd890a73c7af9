"""Every usual way to save a table gives that table, and every doubtful one a message."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from scenarios.reader import Options, Target, read_table, sizes
from scenarios.reader.numbers import parse_number
from testbed import InputError


@pytest.fixture
def read(tmp_path):
    def read(content, target=None, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, Options(**options), target)

    return read


def binary(save):
    buffer = io.BytesIO()
    save(buffer)
    return buffer.getvalue()


def zipped(**files):
    def save(to):
        with zipfile.ZipFile(to, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in files.items():
                archive.writestr(name, content)

    return binary(save)


def spelt(frame, marks=",.", pattern="{:,.2f}"):
    return frame.map(lambda value: pattern.format(value).translate(str.maketrans(",.", marks)))


def quotes(frame):
    """What yfinance.download returns."""
    fields = {
        "Adj Close": frame,
        "Close": frame + 1,
        "High": frame + 2,
        "Volume": (frame * 0 + 900).astype(int),
    }
    return pd.concat(fields, axis=1, names=["Price", "Ticker"])


def by_ticker(frame):
    return quotes(frame).swaplevel(axis=1)[frame.columns]


FORMS = {
    "clean": lambda f: f.to_csv(),
    **{
        code: lambda f, code=code: f.to_csv().encode(code)
        for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    **{
        repr(end): lambda f, end=end: f.to_csv().replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", ",\n")
    },
    **{repr(sep): lambda f, sep=sep: f.to_csv(sep=sep) for sep in "\t;| "},
    "aligned": lambda f: f.reset_index().to_string(index=False),
    "decimal commas": lambda f: f.to_csv(sep=";", decimal=","),
    "quoted decimal commas": lambda f: f.to_csv(decimal=","),
    "1,500.00": lambda f: spelt(f).to_csv(),
    "1,500.00 between tabs": lambda f: spelt(f).to_csv(sep="\t"),
    "1.500,00": lambda f: spelt(f, ".,").to_csv(sep=";"),
    "1 500,00": lambda f: spelt(f, "\u202f,").to_csv(sep=";"),
    "1'500.00": lambda f: spelt(f, "'.").to_csv(sep=";"),
    "dollars": lambda f: spelt(f, pattern="${:,.2f}").to_csv(),
    "euros": lambda f: spelt(f, ".,", "{:,.2f}\xa0€").to_csv(sep=";").encode("cp1252"),
    "three decimals between tabs": lambda f: f.to_csv(sep="\t", float_format="%.3f"),
    "separator line": lambda f: "sep=;\n" + f.to_csv(sep=";"),
    "title": lambda f: "Closing prices, 2024\nAs of,2024-03-01\nRows,60\n\n" + f.to_csv(),
    "units": lambda f: f.to_csv().replace("\n", "\n,USD,CHF,EUR\n", 1),
    "empty rows": lambda f: f.to_csv().replace("\n", "\n,,,\n \n"),
    "footer": lambda f: f.to_csv() + "Total,1,2,3\n\nSource: made up, 2024 edition\n",
    "newest first": lambda f: f[::-1].to_csv(),
    "shuffled": lambda f: f.sample(frac=1, random_state=0).to_csv(),
    "no dates": lambda f: f.to_csv(index=False),
    "unnamed dates": lambda f: f[::-1].rename_axis(None).to_csv(),
    "dates last": lambda f: f[::-1].assign(day=f.index[::-1]).to_csv(index=False),
    "saved index": lambda f: f[::-1].reset_index().to_csv(),
    "saved index, no dates": lambda f: f.reset_index(drop=True).to_csv(),
    "R": lambda f: f[::-1].to_csv(index_label=False),
    "serials": lambda f: f.set_axis((f.index - pd.Timestamp("1899-12-30")).days)[::-1].to_csv(),
    "zones": lambda f: f.tz_localize("America/New_York")[::-1].to_csv(),
    "date and time": lambda f: (
        f.set_axis(pd.date_range("2024-01-01", periods=60, freq="5h", name="Date"))
        .pipe(lambda g: g.assign(Time=g.index.strftime("%H:%M")))[::-1]
        .to_csv(date_format="%m/%d/%Y")
    ),
    "yfinance": lambda f: quotes(f).to_csv(),
    "yfinance, closes only": lambda f: pd.concat({"Close": f}, axis=1, names=["Price", "Ticker"]).to_csv(),
    "yfinance by ticker": lambda f: by_ticker(f).to_csv(),
    "yfinance without level names": lambda f: quotes(f).rename_axis([None, None], axis=1).to_csv(),
    "yfinance workbook": lambda f: binary(quotes(f).to_excel),
    "yfinance parquet": lambda f: binary(by_ticker(f).to_parquet),
    "gzip": lambda f: gzip.compress(f.to_csv().encode()),
    "bzip2": lambda f: bz2.compress(f.to_csv().encode()),
    "xz": lambda f: lzma.compress(f.to_csv().encode()),
    "zip": lambda f: zipped(**{"a/prices.CSV": f.to_csv(), "__MACOSX/._prices": "x", "README.txt": "1"}),
    "zip of ./": lambda f: zipped(**{"./licences.csv": f.to_csv()}),
    "zipped workbook": lambda f: zipped(book=binary(f.to_excel)),
    "workbook": lambda f: binary(f[::-1].to_excel),
    "workbook with margins": lambda f: binary(lambda to: f.to_excel(to, startrow=3, startcol=2)),
    "workbook of text": lambda f: binary(spelt(f, ".,").to_excel),
    "parquet": lambda f: binary(f[::-1].to_parquet),
}
NAMELESS = {
    "no header": lambda f: f[::-1].to_csv(header=False),
    "named like Parquet": lambda f: f.add_prefix("PAR1").to_csv(index=False),
    "named like MATLAB": lambda f: f.add_prefix("MATLAB ").to_csv(index=False),
    "titled like tar": lambda f: "mustard".rjust(263, "m") + "\n" + f.to_csv(header=False, index=False),
    "bare numbers": lambda f: f.to_csv(header=False, index=False),
    "title alone": lambda f: "Prices\n" + f.to_csv(header=False, index=False),
    "default names": lambda f: pd.DataFrame(f.to_numpy()).to_csv(index=False),
    "default names and index": lambda f: pd.DataFrame(f.to_numpy()).to_csv(),
    "numbers as names": lambda f: f.set_axis([7203, 6758, 9984], axis=1).to_csv(),
    "savetxt": lambda f: binary(lambda to: np.savetxt(to, f)),
    "npy": lambda f: binary(lambda to: np.save(to, f)),
    "MATLAB": lambda f: binary(lambda to: savemat(to, {"data": f.to_numpy(), "days": 60})),
    "npz": lambda f: binary(lambda to: np.savez(to, f)),
}


@pytest.mark.parametrize("form", FORMS | NAMELESS)
def test_forms_of_one_table(form, prices, read):
    table = read((FORMS | NAMELESS)[form](prices))
    np.testing.assert_array_equal(table.values, prices)
    assert form in NAMELESS or list(table.columns) == list(prices.columns)


@pytest.mark.parametrize(
    "pattern",
    [
        *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%Y%m%d", "%d/%m/%y", "%m/%d/%y", "%y-%m-%d"),
        *("%d %b %Y", "%d-%b-%y", "%B %d, %Y", "%a, %d %b %Y", "%d%b%Y", "%Y年%m月%d日", "%d. %m. %Y"),
        *("%Y-%m-%dT%H:%M:%SZ", "%m/%d/%Y %I:%M %p", "%Y-%m-%d %H:%M:%S.%f", "%d.%m.%y %H:%M"),
        *("%Y%m%d %H:%M:%S", "%a %b %d %H:%M:%S %Y"),
    ],
)
@pytest.mark.parametrize("step", [1, -1])
def test_date_spellings(pattern, step, prices, read):
    np.testing.assert_array_equal(read(prices[::step].to_csv(date_format=pattern)).values, prices)


@pytest.mark.parametrize(
    "pattern", ["%Y-%m", "%b %Y", "%b-%y", "%m/%Y", "%m.%Y", "%Y%m", "%YM%m", "%YQ%q", "Q%q %Y"]
)
def test_months_and_quarters(pattern, prices, read):
    periods = pd.period_range("1995-01", periods=60, freq="Q" if "q" in pattern else "M")
    np.testing.assert_array_equal(
        read(prices.set_axis(periods.strftime(pattern))[::-1].to_csv()).values, prices
    )


@pytest.mark.parametrize(
    "change",
    [
        lambda f: f[::-1],
        lambda f: f[::-1].reset_index(),
        lambda f: f[::-1].to_period("D"),
        lambda f: f.set_axis(f.index.strftime("%Y-%m-%d"))[::-1],
        lambda f: f.reset_index(drop=True),
        lambda f: f.convert_dtypes(),
        lambda f: f.to_numpy(),
        lambda f: f.to_numpy().tolist(),
        lambda f: f.to_records(),
        quotes,
        lambda f: quotes(f)[::-1].reset_index(),
        by_ticker,
    ],
)
def test_data_from_python(change, prices):
    np.testing.assert_array_equal(read_table(change(prices), Options()).values, prices)


TWO_WAYS = "Date,A\n01/02/2024,1\n02/01/2024,2\n"
REPEATED = "Date,A\n2024-01-02,1\n2024-01-03,2\n2024-01-03,3\n"
GAP = "Date,A,B\n2024-01-02,1,4\n2024-01-03,#N/A,5\n2024-01-04,3,6\n"
COUNTED = "n,A\n" + "".join(f"{i},0.5\n" for i in range(30))


@pytest.mark.parametrize(
    ("content", "message", "setting", "expected"),
    [
        (TWO_WAYS, "line 2.*date_format", {"date_format": "day-first"}, [[2], [1]]),
        (TWO_WAYS, "line 2.*date_format", {"date_format": "%m/%d/%Y"}, [[1], [2]]),
        (REPEATED, "line 4.*line 3.*repeated_dates", {"repeated_dates": "first"}, [[1], [2]]),
        (REPEATED, "line 4.*line 3.*repeated_dates", {"repeated_dates": "last"}, [[1], [3]]),
        (REPEATED, "line 4.*line 3.*repeated_dates", {"repeated_dates": "keep"}, [[1], [2], [3]]),
        (GAP, r'line 3 \(2024-01-03\), column "A".*missing =', {"missing": "drop"}, [[1, 4], [3, 6]]),
        (GAP, "missing =", {"missing": "carry"}, [[1, 4], [1, 5], [3, 6]]),
        (GAP, "missing =", {"missing": "drop-columns"}, [[4], [5], [6]]),
        (GAP, "missing =", {"columns": ["b"]}, [[4], [5], [6]]),
        ("A;B\n1,234;5,678\n", 'line 2, column "A".*decimal', {"decimal": ","}, [[1.234, 5.678]]),
        ("A;B\n1.234;5.678\n", 'line 2, column "A".*decimal', {"decimal": ","}, [[1234, 5678]]),
        ("A\tB\n987\t1\n1.234\t2\n", "line 3.*decimal", {"decimal": ","}, [[987, 1], [1234, 2]]),
        ("A\n1,5\n2,25\n", "line 2.*decimal", {"decimal": ","}, [[1.5], [2.25]]),
        (
            "A,B\n1,2\nshut,4\n",
            "line 3.*missing_marks",
            {"missing_marks": "shut", "missing": "drop"},
            [[1, 2]],
        ),
        (
            "A,B\n1,2\ninf,4\n",
            "line 3.*missing_marks",
            {"missing_marks": ["inf"], "missing": "drop"},
            [[1, 2]],
        ),
        ("7203,6758\n1.5,2.5\n", "line 1.*header", {"header": 1}, [[1.5, 2.5]]),
        ("7203,6758\n1.5,2.5\n", "line 1.*header", {"header": 0}, [[7203, 6758], [1.5, 2.5]]),
        ("S,E,A\n2024-01-02,2024-02-02,1\n", "date_column", {"date_column": "E"}, [[1]]),
        ("Date,A\n2024-01-03,1\nlater,2\n2024-01-02,3\n", "line 3", {"date_column": False}, [[1], [2], [3]]),
        (
            "Date,A\n31012024,1\n1022024,2\n2022024,3\n",
            "date_format",
            {"date_format": "%d%m%Y"},
            [[1], [2], [3]],
        ),
        (COUNTED, "date_column", {"date_column": "n"}, [[0.5]] * 30),
    ],
)
def test_doubt_is_refused_and_the_named_setting_settles_it(content, message, setting, expected, read):
    with pytest.raises(InputError, match=message):
        read(content).filled(None)
    np.testing.assert_array_equal(read(content, **setting).filled(setting.get("missing")).values, expected)


DAYS = "".join(f"2024-01-{day},3.5,4.5\n" for day in range(10, 20))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("Date,A\n", "no rows of numbers"),
        ("Date,A,B\n2024-02-30,1.5,2.5\n" + DAYS, "line 2.*not a date"),
        ("Date,A,B\n,1,2\n" + DAYS, "line 2.*missing date"),
        ("Date,A,B\n2024-01-02,1,500.5,2\n" + DAYS, "line 2.*no name"),
        ("Date,A,B\n" + DAYS + "2024-01-20,3.5", 'line 12.*"B".*missing'),
        ("Date,A,B\n" + DAYS + '"2024-01-20,3,4\n' + DAYS, "line 12.*quotation mark"),
        ("Date,A,B\n" + DAYS + "Date,B,A\n" + DAYS, "line 12"),
        ("Date,A,A\n" + DAYS, 'called "A"'),
        ("A,B\nabout 1,2\n3,4\n5,6\n", "line 2.*not a number"),
        ("A;B\n1,5;2,5\n3.25;4,5\n", "line 3.*decimal mark"),
        ("A,B\n1%,2%\n3,4%\n", "line 3.*percent sign"),
        ("A,B\n1.2M,2\n3.4M,4\n", "line 2.*not a number"),
        ("Date,A\n30/12/49,1\n31/12/49,2\n13/01/50,3\n", "line 4.*two-digit"),
        ('A\n1.5\n""\n2.5\n', "line 3.*missing"),
        ("Date,A\n11.202,1\n12.202,2\n1.2021,3\n", "out of order"),
        ("<html><body>404</body></html>", "not a CSV"),
        (zipped(a="1", b="2"), 'zip archive data.csv holds "a", "b": choose one with sheet'),
        (b"MATLAB 7.3 MAT-file", "MATLAB 7.3.*-v7"),
        (b"MATLAB 5.0 and no more", "cannot be read as a MATLAB"),
        ("1 1:2 2:3\n-1 1:2\n1 2:x\n", "cannot be read as a file in LIBSVM format"),
        (b"\x89PNG\0\0\xff", "^data.csv is not a CSV"),
        (b"PAR1 and no more", "cannot be read as a Parquet"),
        (b"PK\x03\x04 and no more", "cannot be read as a workbook"),
        (binary(lambda to: np.save(to, np.array([{}]))), "cannot be read as a NumPy"),
        (binary(lambda to: np.save(to, np.ones((2, 2, 2)))), "a sample in each row"),
    ],
)
def test_faults_are_named(content, message, read):
    with pytest.raises(InputError, match=message):
        read(content).filled(None)


def test_dates_that_read_two_ways_in_the_same_order_need_no_setting(read):
    assert read("Date,A\n03/01/2024,3\n02/01/2024,2\n01/01/2024,1\n").values.tolist() == [[1], [2], [3]]


def test_dates_of_which_a_spreadsheet_converted_some(read):
    frame = pd.DataFrame({"Date": [pd.Timestamp("2024-12-01"), "15/01/2024", "16/01/2024"], "A": [1, 2, 3]})
    with pytest.raises(InputError, match="partly text"):
        read(binary(lambda to: frame.to_excel(to, index=False)))


def test_a_workbook_of_several_tables_needs_the_sheet(prices, read):
    def save(to):
        with pd.ExcelWriter(to) as book:
            prices.to_excel(book, sheet_name="Prices")
            (2 * prices).to_excel(book, sheet_name="Doubled")

    with pytest.raises(InputError, match=r'"Prices", "Doubled".*sheet'):
        read(binary(save))
    np.testing.assert_array_equal(read(binary(save), sheet="Doubled").values, 2 * prices)


def test_another_code_page_keeps_values_and_needs_its_name_only_for_names(read):
    content = "Дата;Цена\n03.01.2024;2,5\n02.01.2024;1,5\n".encode("cp1251")
    assert read(content).values.tolist() == [[1.5], [2.5]]
    with pytest.raises(InputError, match="encoding"):
        read(content, columns=["Цена"])
    assert list(read(content, columns=["Цена"], encoding="cp1251").columns) == ["Цена"]


def test_remarks_are_left_out_with_a_warning_but_never_from_features(read):
    content = "A,Note,B\n1,fine,2\n3,,4\n"
    with pytest.warns(UserWarning, match='"Note"'):
        assert read(content).values.tolist() == [[1, 2], [3, 4]]
    with pytest.raises(InputError, match='"Note"'):
        read(content, Target())


@pytest.mark.parametrize(
    "form", ["clean", "gzip", "bzip2", "xz", "zip", "workbook", "parquet", "npz", "MATLAB"]
)
def test_a_file_above_a_limit_is_refused(form, prices, read, monkeypatch):
    monkeypatch.setattr(sizes, "MOST_TEXT_BYTES", 1500)
    monkeypatch.setattr(sizes, "MOST_CELLS", 150)
    with pytest.raises(InputError, match=r"too large.*limit"):
        read((FORMS | NAMELESS)[form](prices))


def test_libsvm_with_long_targets(read):
    assert read("250000 1:2 2:3\n310000 2:5\n").values.tolist() == [[2, 3, 250_000], [0, 5, 310_000]]


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv"):
        read_table(tmp_path / "absent.csv", Options())


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("(1.5%)", -0.015),
        ("-$1,234.50", -1234.5),
        ("−2", -2),
        ("1,23,456.5", 123456.5),
        (".5", 0.5),
        ("1e-3", 0.001),
    ]
    + [(text, None) for text in ("1,5", "0,123", "12,34.5", "1.2.3", "%", "1_000", "--1")],
)
def test_numbers(text, value):
    assert parse_number(text, ".") == value


@given(
    st.lists(st.lists(st.integers(-(10**9), 10**9), min_size=2, max_size=2), min_size=1, max_size=8),
    st.sampled_from([",.", ".,", " ,", "'."]),
    st.sampled_from(",;\t"),
)
def test_any_amounts_in_any_locale(tmp_path_factory, cents, marks, separator):
    frame, path = (
        pd.DataFrame(cents, columns=["A", "B"]) / 100,
        tmp_path_factory.getbasetemp() / "amounts.csv",
    )
    spelt(frame, marks).to_csv(path, sep=separator, index=False)
    np.testing.assert_array_equal(read_table(path, Options()).values, frame)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("DAY,B\n3.5,1\n2.5,2\n", {}),
        ("Day,A,B\n2,2.5,2\n1,3.5,1\n", {}),
        ("When,DATE,B\n2024-01-03,2.5,2\n2024-01-02,3.5,1\n", {}),
        ("Year,Month,A,B\n2024,1,3.5,1\n2024,2,2.5,2\n", {"repeated_dates": "keep"}),
    ],
)
def test_tickers_that_are_also_words_for_time(content, options, read):
    assert read(content, **options).values.tolist() == [[3.5, 1], [2.5, 2]]
