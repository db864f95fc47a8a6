import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

from dynsr.formats import files, tables
from dynsr.formats.records import Column, Findings, column_names, read_numbers, read_records, read_values
from dynsr.formats.tables import read_table
from dynsr.formats.writing import write_table
from dynsr.model import Bus, InputError, SheddingStage, Unit

CLEAN = "bus,load_mw\nCañón,1250.5\n007,2\nNA,0.125\n"
BUSES = [Bus("Cañón", 1250.5), Bus("007", 2), Bus("NA", 0.125)]


@pytest.fixture
def read(tmp_path):
    def read(content, cls=Bus):
        path = tmp_path / "table"
        if isinstance(content, Workbook):
            content.save(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        findings = Findings()
        rows = read_records(read_table(path, column_names(cls)), cls, findings)
        if findings.faults:
            raise InputError(findings.faults)
        return rows.items, " ".join(findings.notes)

    return read


def workbook(*rows):
    book = Workbook()
    for row in rows:
        book.active.append(row)
    return book


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        *(CLEAN.replace(",", separator) for separator in ";\t|"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",,\r\n\r\n"),
        CLEAN.replace("bus,load_mw", " BUS , Load (MW)"),
        CLEAN.replace("1250.5", '"1,250.5"'),
        CLEAN.replace("1250.5", "1 250.5 MW"),
        "Loads, winter peak\n\n" + CLEAN,
        "sep=;\nbus;load_mw\nCañón;1.250,5\n007;2\nNA;0,125\n",
        'bus,load_mw\nCañón,"1250,5"\n007,2\nNA,"0,125"\n',
        ",bus,load_mw\n0,Cañón,1250.5\n1,007,2\n2,NA,1.25E-1\n",
    ],
)
def test_tables_as_people_save_them(read, content):
    assert read(content)[0] == BUSES


@pytest.mark.parametrize(
    ("content", "row", "cause"),
    [
        ("bus;load_mw\nA;1,250\n", 2, "thousands separator"),
        ("bus;load_mw\nA;1.250\n", 2, "thousands separator"),
        ('bus,load_mw\nA,"1,250"\n', 2, "thousands separator"),
        ("bus;load_mw\nA;1,5\nB;2.5\nC;1.250\n", 4, "thousands separator"),
        ("bus,load_mw\nA,12,5\n", 2, "3 cells"),
        ("bus,load_mw,load_mvar\nA,1,\nB,12,5,\n", 3, "4 cells"),
        ('bus,load_mw\nA,1\n"B,2\nC,3\n', 3, "never closed"),
        ("A,1\nbus,load_mw\nB,2\n", 1, "above the header"),
        ("bus,load_mw,\nA,1,2\n", 1, "no name"),
        ("bus,load_mw,LOAD MW\nA,1,2\n", 1, "2 times"),
        ("bus,lod_mw\nA,1\n", 1, "Did you mean load_mw"),
        ("bus,load_kwh\nA,1\n", 1, "Did you mean load_mw"),
        ("bus,load_mw,regoin\nA,1,N\n", 1, "Did you mean region"),
        ("title\n\nbus,load_mw\n\nA,5 kV\n", 5, "not this column's unit"),
        ("bus,load_mw\nA,5 %\n", 2, "not a percentage"),
        *(
            (f"bus,load_mw\nA,{text}\n", 2, "number")
            for text in ("nan", "inf", "1e999", "1_0", "1.2.3", "1 2")
        ),
        (CLEAN.encode() + "É,1\n".encode() + b"\xe9,1\n", 6, "another encoding"),
        ("", None, "empty"),
        (b"\x89PNG\0\0\xff", None, "not plain text"),
        (b"PK\x03\x04 broken", None, "workbook"),
    ],
)
def test_doubtful_input_names_its_cause(read, content, row, cause):
    with pytest.raises(InputError, match=cause) as raised:
        read(content)
    assert [fault.row for fault in raised.value.faults] == [row]


def test_special_readings_are_noted(read):
    buses, notes = read("bus;load_mw;load_mvar;owner\nA;1.250;n/a;X\nB;2,5\n")
    assert buses == [Bus("A", 1250), Bus("B", 2.5)]
    for part in ("read as 1250", "'n/a' was read as blank", "not used: owner", "fewer cells"):
        assert part in notes


def test_cyrillic_code_page(read):
    buses, notes = read("bus,load_mw\nСеверная подстанция,1\nЮжная станция,2\n".encode("cp1251"))
    assert buses[0].bus == "Северная подстанция"
    assert "cp1251" in notes


def test_percent_follows_the_column(read):
    (unit,), _ = read("unit,bus,type,p_max_mw,energy_cost,r_max %,outage_prob\nG,A,Gas,1,1,5 %,0.5%\n", Unit)
    assert (unit.type, unit.r_max_pct, unit.outage_prob) == ("gas", 5, 0.005)


def test_case_tells_the_two_droops_apart(tmp_path):
    path, columns, findings = tmp_path / "hygov.csv", [Column("R"), Column("r"), Column("Tr")], Findings()
    path.write_text("r,R,Tr\n0.4,5 %,6\n")
    assert read_values(read_table(path), columns, findings) == [{"R": 0.05, "r": 0.4, "Tr": 6}]
    path.write_text("R,R,TR\n0.4,0.05,6\n")
    read_values(read_table(path), columns, findings)
    assert "case tells R from r" in findings.faults[0].remedy


def test_sheet_with_title_percent_format_and_merged_cells(read):
    header = [None, "stage", "threshold_hz", "load_pct", "delay_s", "breaker_s"]
    book = workbook(["Relays"], [], header, [None, 1, 59.125, 0.07, "0,1", 0.2], [None, 2, 58, 5, 0])
    book.active["D4"].number_format = "0%"
    book.active.merge_cells("F4:F5")
    expected = [SheddingStage("1", 59.125, 7, 0.1, 0.2), SheddingStage("2", 58, 5, 0, 0.2)]
    assert read(book, SheddingStage)[0] == expected


@pytest.mark.parametrize("cell", ["#DIV/0!", "=1+1"])
def test_errors_and_uncalculated_formulas_are_not_blanks(read, cell):
    with pytest.raises(InputError) as raised:
        read(workbook(["bus", "load_mw", "load_mvar"], ["A", 1, cell]))
    assert [(fault.row, fault.value) for fault in raised.value.faults] == [(2, cell)]


@pytest.mark.parametrize(
    ("module", "limit"),
    [(files, "MAX_BYTES"), (tables, "MAX_ROWS"), (tables, "MAX_CELLS"), (tables, "MAX_COLUMNS")],
)
def test_size_limits(read, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 1)
    with pytest.raises(InputError, match="the limit is 1"):
        read(CLEAN)


def test_stray_cell_far_down_a_sheet_is_refused(read):
    book = workbook(["bus", "load_mw"], ["A", 1])
    book.active["XFD5000"] = 1
    with pytest.raises(InputError, match="used range"):
        read(book)


def test_a_single_column_is_not_split(tmp_path):
    (tmp_path / "none.csv").write_text("unit\na;b\nc;d\n")
    assert read_table(tmp_path / "none.csv", ["unit"]).rows == [["a;b"], ["c;d"]]


def test_numbers_in_bulk(tmp_path):
    path, findings = tmp_path / "series.csv", Findings()
    path.write_text("History\ntime;a;b\n2020-01-01;1,5;\n2020-01-02;x;2\n")
    values = read_numbers(read_table(path), [1, 2], findings, "mw")
    np.testing.assert_array_equal(values, [[1.5, np.nan], [np.nan, 2]])
    assert [(fault.row, fault.column) for fault in findings.faults] == [(4, "a")]


def test_written_text_is_never_a_formula_and_reads_back(tmp_path):
    names = ["=A1", "+x", "-x", "@x", "'=A1", "'plain", "G-1", "-5", 'a,"b"']
    path = tmp_path / "out.csv"
    write_table(pd.DataFrame({"=h": names, "mw": -1.5, "gap": np.nan}), path)
    lines = path.read_text().splitlines()
    assert not any(line.startswith(("=", "+", "@", "-x")) for line in lines)
    assert lines[7:9] == ["G-1,-1.5,", "-5,-1.5,"]
    table = read_table(path)
    assert (table.header, table.cells(0)) == (["=h", "mw", "gap"], names)


def test_damaged_text_never_crashes(read):
    random, refused = np.random.default_rng(1), 0
    for _ in range(400):
        data = bytearray(CLEAN.encode())
        for place in random.integers(len(data), size=3):
            data[place] = random.choice(list(b"\",;\t\n\r\0\xff.%e-' "))
        try:
            assert all(np.isfinite(bus.load_mw) for bus in read(bytes(data))[0])
        except InputError:
            refused += 1
    assert 0 < refused < 400


def test_a_zoned_midnight_keeps_its_offset():
    frame = pd.DataFrame({"time": pd.date_range("2025-01-01", periods=1, tz="America/Chicago")})
    assert tables.frame_table(frame, "frame").rows == [["2025-01-01 00:00:00-06:00"]]


@pytest.mark.parametrize(("header", "is_refused"), [("r,R,TR", True), ("r,R,Tr", False), ("R,r,TR", False)])
def test_names_told_apart_by_case_are_not_trusted_once_case_and_order_have_changed(header, is_refused):
    findings = Findings()
    table = tables.Table("hygov.csv", header.split(","), [["1", "2", "3"]], [2])
    read_values(table, [Column("R"), Column("r"), Column("Tr")], findings)
    assert ["swapped" in fault.problem for fault in findings.faults] == [True] * is_refused
