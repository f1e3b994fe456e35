import numpy as np
import openpyxl
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from support import single

from bridge import fit_trials, from_table
from bridge.outside.tables.numbers import AmbiguousNumber, decimal_mark, to_number
from ecomodel import AccuracyWarning, ScenarioError

CLEAN = "site,prey,time,eaten\nMédoc,10,0.5,2\nMédoc,1200,1.5,30\nMédoc,40,1.25,9\nMédoc,80,2,15\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def fit(tmp_path):
    def run(content, encoding="utf-8", **options):
        (tmp_path / "trials.csv").write_bytes(content.encode(encoding))
        return fit_trials(tmp_path / "trials.csv", replaced=False, forms=["holling1"], **{"by": "site"} | options)

    return run


@pytest.mark.parametrize(
    ("content", "encoding", "note"),
    [
        *((CLEAN, encoding, None) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        (CLEAN.replace("\n", "\r\n"), "cp1252", "as cp1252"),
        (CLEAN.replace(",", "\t"), "utf-16", None),
        (SEMICOLONS.replace("1200", "1.200"), "utf-8", None),
        (CLEAN.replace("1200", '"1,200"'), "utf-8", None),
        ("sep=;\n" + SEMICOLONS, "utf-8", "above the header"),
        ("Prey eaten, by site\n,,,\n" + CLEAN, "utf-8", "1 row(s) above the header, which is row 3"),
        (CLEAN.replace("2\n", "2\n\n,,,\n"), "utf-8", "2 empty row(s): 3, 4"),
        (CLEAN.replace("site,prey,time,eaten", " SITE , N prey,Time (h), Eaten,"), "utf-8", None),
        (CLEAN + "Médoc,30,1,NA\nMédoc,,1,3\n", "utf-8", "2 row(s) with a missing value: 6, 7"),
        (CLEAN + "Médoc,0,1,0\n", "utf-8", "1 row(s) with no prey"),
        (CLEAN + "site,prey,time,eaten\n", "utf-8", "repeated header"),
        (CLEAN.replace(",", "   "), "utf-8", None),
    ],
)
def test_files_as_people_save_them(fit, content, encoding, note):
    found = fit(content, encoding)
    assert found.groups["Médoc"].best.to_dict() == fit(CLEAN).fits[0].to_dict()
    assert note in " ".join(found.notes) if note else not found.notes


def test_workbooks(fit, tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "trials.xlsx"
    book.active.append(["Notes on the prey"])
    for name in ("spring", "autumn"):
        sheet = book.create_sheet(name)
        for row in [["Trials"], [], *(line.split(",") for line in CLEAN.splitlines())]:
            sheet.append([int(cell) if cell.isdecimal() else cell for cell in row])
    book.save(path)
    with pytest.raises(ScenarioError, match="several sheets: spring, autumn"):
        fit_trials(path, replaced=False)
    assert fit_trials(path, replaced=False, forms=["holling1"], sheet="autumn").fits[0].nll == fit(CLEAN).fits[0].nll
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(ScenarioError, match="not a readable"):
        fit_trials(path, replaced=False)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace(",9", ",41"), "more prey eaten than offered.*row 4"),
        (CLEAN.replace(",9", ",-9"), "negative.*row 4"),
        (CLEAN.replace(",9", ",nine"), "eaten that is not a finite number.*row 4: eaten = nine"),
        (CLEAN.replace(",9", ",9.5"), "not whole.*row 4"),
        (CLEAN.replace("1.25", "1,25"), "row 4: has 5 cells"),
        (CLEAN.replace("Médoc,1200", '"Médoc,1200'), "row 3.*quotation"),
        (CLEAN + "Total,1330,5.25,56\n", "row 6: looks like a total"),
        ("site;prey;eaten\na;1.200;3\na;10;2\n", "--decimal.*row 2"),
        (CLEAN.replace("time", "killed"), "could be any of killed, eaten"),
        (CLEAN.replace("eaten", "y"), "Name it with --eaten. The columns are: site, prey, time, y"),
        ("site,prey,eaten\n", "no rows"),
        ("", "empty"),
    ],
)
def test_bad_files_are_explained(fit, content, message):
    with pytest.raises(ScenarioError, match=message):
        fit(content)


def test_options_settle_what_is_ambiguous(fit):
    thousands = fit("site;prey;eaten\na;1.200;3\na;10;2\n", decimal=",").groups["a"].observations
    assert thousands.design.prey.tolist() == [10, 1200]
    found = fit(CLEAN.replace("eaten", "y").replace("site", "predator"), eaten="Y", time="3", by=None)
    assert found.columns == {"prey": "prey", "predators": 1, "time": 3, "eaten": "y"}


@given(st.floats(-1e9, 1e9), st.sampled_from([".,", ",.", ", ", ".'"]), st.integers(0, 6), st.booleans())
def test_a_number_is_read_rightly_or_not_at_all(value, marks, digits, grouped):
    text = f"{value:{',' * grouped}.{digits}f}".translate(str.maketrans(".,", marks))
    assert to_number(text, marks[0]) == float(f"{value:.{digits}f}")
    try:
        assert to_number(text, decimal_mark([text], ";")) == float(f"{value:.{digits}f}")
    except AmbiguousNumber:
        assert text[-4] in ".,"


def test_positions_come_through_the_same_reader(tmp_path):
    scenario, path = single(length=[2], cells=[4]), tmp_path / "census.txt"
    path.write_text("time,species,x\n0,u,0.25\n0,u,1.5\n1,u,0.75\n", encoding="utf-8")
    clean = from_table(path, scenario)
    path.write_text("Census of 2024\n Time ;SPECIES;X (m)\n0; u;0,25\n\n0;u;1,5\n1;u;0,75\n", "utf-16")
    with pytest.warns(AccuracyWarning, match="Skipped 1"):
        xr.testing.assert_equal(from_table(path, scenario), clean)
    assert np.array_equal(clean.individuals.values.ravel(), [2, 1])
    path.write_text("time,species,x\n0,u,0.25\n0,u,NA\n", encoding="utf-8")
    with pytest.raises(ScenarioError, match=r"missing value.*row 3"):
        from_table(path, scenario)


def test_a_stray_byte_does_not_split_a_group(tmp_path):
    (tmp_path / "mixed.csv").write_bytes(CLEAN.encode() + "Médoc,5,1,1\n".encode("cp1252"))
    with pytest.raises(ScenarioError, match="row 6: has a byte that is not UTF-8"):
        fit_trials(tmp_path / "mixed.csv", replaced=False, by="site")


@pytest.mark.parametrize("heading", ["Eaten (%)", "% eaten", "eaten (mean)"])
def test_a_share_is_not_taken_for_a_count(fit, heading):
    with pytest.raises(ScenarioError, match="Name it with --eaten"):
        fit(CLEAN.replace("eaten", heading))


def test_a_column_that_may_have_been_meant_is_pointed_out(fit):
    assert "'Time spent' is that column" in fit(CLEAN.replace("time", "Time spent")).warnings[0]
