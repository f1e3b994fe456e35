import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from support import single

from bridge import fit_trials, from_table
from bridge.outside.tables.numbers import AmbiguousNumber, decimal_mark, to_number
from ecomodel import AccuracyWarning, ScenarioError, catalogue, load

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
        (f"```csv\n{CLEAN}```\n", "utf-8", None),
        (CLEAN.replace("eaten\n", "eaten\n,ind.,h,1/arena\n"), "utf-8", "1 row of units: 2"),
        (CLEAN + "Total,1330,5.25,56\nMean,332.5,1.31,14\n", "utf-8", "2 row(s) of totals or means: 6, 7"),
        (CLEAN.replace(",30\n", ",30\nMédoc total,1210,2,32\n"), "utf-8", "1 row(s) of totals or means: 4"),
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
        (CLEAN + "Total,1000,5,50\n", "row 6: looks like a total"),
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


@pytest.mark.parametrize("heading", ["Eaten (%)", "% eaten"])
def test_a_share_is_not_taken_for_a_count(fit, heading):
    with pytest.raises(ScenarioError, match="Name it with --eaten"):
        fit(CLEAN.replace("eaten", heading))


def test_a_column_that_may_have_been_meant_is_pointed_out(fit):
    assert "'Time spent' is that column" in fit(CLEAN.replace("time", "Time spent")).warnings[0]


def test_a_treatment_may_be_called_total_or_average(fit):
    found = fit(CLEAN + "total,20,1,5\naverage,20,1,4\nnone,20,1,3\n")
    assert list(found.groups) == ["Médoc", "total", "average", "none"]
    table = CLEAN.replace("Médoc", "average") + "Total,1330,5.25,56\n"
    assert fit(table, by=None).groups[None].observations.count == 4


@pytest.mark.parametrize("heading", ["P0", "parasitoids", "No. of parasitoids", "n_consumers", "Wasps"])
def test_predators_go_by_their_usual_names(heading):
    table = pd.DataFrame({"N0": [10, 20, 40], heading: [2, 3, 4], "eaten": [9, 31, 80]})
    found = fit_trials(table, replaced=True, forms=["holling1"])
    assert found.fits[0].parameters["a"] == pytest.approx(120 / 240) and not found.warnings


def test_no_default_is_assumed_in_silence_beside_unused_numbers():
    table = pd.DataFrame({"hosts": [10, 20, 40], "Aphidius": [2, 3, 4], "parasitised": [5, 10, 20], "note": "dry"})
    options = {"replaced": True, "forms": ["holling1"], "time": 1}
    assert "Took predators as 1. If 'Aphidius' is that column" in fit_trials(table, **options).warnings[0]
    assert not fit_trials(table, predators=1, **options).warnings
    assert not fit_trials(table, by="Aphidius", **options).warnings[0].startswith("Took")


def test_a_time_may_be_a_fraction(fit):
    assert fit(CLEAN, time="40/24").columns["time"] == pytest.approx(5 / 3)
    for text in ("24h", "tiem", "1/0"):
        with pytest.raises(ScenarioError, match=f"--time: '{text}' is neither a column nor a number.*site, prey"):
            fit(CLEAN, time=text)
    with pytest.raises(ScenarioError, match="positive number, not -1"):
        fit(CLEAN, time="1 - 2")


def test_merged_cells_hold_for_each_of_their_rows(tmp_path):
    table = pd.DataFrame({"site": np.repeat(["a", "b"], 20), "prey": np.repeat([10, 40, 10, 40], 10)})
    table["eaten"] = np.random.default_rng(0).binomial(table.prey, 0.3)
    table.set_index(["site", "prey"]).to_excel(path := tmp_path / "merged.xlsx", merge_cells=True)
    options = {"replaced": False, "by": "site", "forms": ["holling1"]}
    found = fit_trials(path, **options)
    assert found.to_dict()["fits"] == fit_trials(table, **options).to_dict()["fits"]
    assert [ranking.observations.count for ranking in found.groups.values()] == [20, 20] and "A2:A21" in found.notes[0]
    with pytest.raises(ScenarioError, match=r"38 row.*no site, as merged cells leave them"):
        fit_trials(pd.read_excel(path), **options)


@pytest.mark.parametrize("units", ["-,,-", "days,,m", "(d),name,[m]"])
def test_positions_may_have_a_row_of_units(tmp_path, units):
    (path := tmp_path / "census.csv").write_text(f"time,species,x\n{units}\n0,u,0.25\n1,u,0.5\n", "utf-8")
    for source in (path, pd.read_csv(path)):
        with pytest.warns(AccuracyWarning, match="row of units"):
            assert from_table(source, single()).individuals.values.ravel().tolist() == [1, 1]


def test_a_scenario_may_come_through_a_chat_or_a_word_processor(tmp_path):
    text = catalogue()["pursuit"].read_text("utf-8").replace("1 - a*P0", "1 – a*P0").replace("Inertial ", "A–B ")
    (tmp_path / "pasted.toml").write_text(f"```toml\n{text}```\n", "utf-8")
    pasted = load(tmp_path / "pasted.toml")
    assert (pasted.title, pasted.initial) == ("A–B pursuit (Arditi et al. 2001)", load("pursuit").initial)
