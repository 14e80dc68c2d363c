"""Real files against totals that were worked out with awk, apart from the readers."""

import pytest

from bayesmort.io import read, read_cells

# The file, its rows once read, and the totals of some columns.
TOTALS = [
    ("hmd/BEL.Deaths_1x1.txt", 59940, {"deaths": 39289211.94, "age": 3296700}),
    ("hmd/BEL.Exposures_1x1.txt", 59940, {"exposure": 2725648773.71, "age": 3296700}),
    ("hmd/BEL.Population.txt", 60273, {"population": 2755835759.90, "age": 3315015}),
    ("hmd/CAN.Deaths_5x1.txt", 6552, {"deaths": 28449991.60, "age": 345618}),
    ("hmd/CAN.Mx_5x1.txt", 6552, {"rate": 706.485229, "age": 345618}),
    ("hmd/FRATNP.Deaths_1x1.txt", 67932, {"deaths": 287831345.34, "age": 3736260}),
    ("hmd/FRATNP.Exposures_1x1.txt", 67932, {"exposure": 17532731203.83, "age": 3736260}),
    ("hmd/FRATNP.mltper_1x1.txt", 22533, {"dx": 20299916, "Lx": 1078451814, "ex": 514227.63}),
    ("hmd/ISL.Deaths_1x1.txt", 60939, {"deaths": 577040.44, "age": 3351645}),
    ("hmd/ISL.Exposures_1x1.txt", 60939, {"exposure": 53317501.23, "age": 3351645}),
    ("hmd/SWE.Deaths_1x1.txt", 90243, {"deaths": 40161441.62, "age": 4963365}),
    ("hmd/SWE.Exposures_1x1.txt", 90243, {"exposure": 2728897244.15, "age": 4963365}),
    ("hmd/SWE.fltcoh_1x1.txt", 19869, {"dx": 17899956, "Lx": 882844854, "ex": 482694.74}),
    ("hmd/SWE.fltper_1x1.txt", 29970, {"dx": 26999890, "Lx": 1516908441, "ex": 736201.70}),
    ("hmd/SWE.mltcoh_1x1.txt", 19869, {"dx": 17900046, "Lx": 812403815, "ex": 445120.80}),
    ("hmd/USA.Deaths_lexis.txt", 57018, {"deaths": 336913769.70, "age": 3121800}),
    ("censoc/bunmd_demo.csv", 81002, {"byear": 154905636, "death_age": 6747335}),
    ("censoc/numident_demo.csv.gz", 62899, {"weight": 273758.3395832, "incwage": 20286512008}),
    ("hmd/england_wales_male.csv", 5151, {"deaths": 14028946, "exposure": 1256649784.57}),
    ("published/fellingham_tolley.csv", 105, {"dead": 177331, "alive": 12958712}),
    ("published/szulc.csv", 24, {"life_expectancy": 1898.87, "share": 1.99999}),
    ("simulated/census_cells.csv", 6, {"count0": 1660, "deaths": 6895}),
    ("simulated/census_states.csv", 300, {"deaths": 656240, "true_mortality": 61.334654}),
    ("wonder/age_cause.txt", 1022, {"deaths": 3382076, "population": 31279243425}),
    ("wonder/race_year_age.txt", 690, {"deaths": 12815639, "population": 1308964413}),
]


@pytest.mark.parametrize(("name", "rows", "totals"), TOTALS, ids=[name for name, _, _ in TOTALS])
def test_totals(real_data, name, rows, totals):
    frame = read(real_data / name)
    assert len(frame) == rows
    assert frame[list(totals)].sum().to_dict() == pytest.approx(totals, rel=1e-11)


def test_belgium_is_missing_in_the_first_world_war(real_data):
    frame = read([real_data / "hmd/BEL.Deaths_1x1.txt", real_data / "hmd/BEL.Population.txt"])
    years = frame["year"][frame["deaths"].isna()]
    assert set(years) == {1914, 1915, 1916, 1917, 1918, frame["year"].max()}  # The population runs a year longer.
    assert not frame.duplicated(["year", "age", "sex"]).any()


def test_wonder_counts_nothing_twice_and_nothing_suppressed(real_data):
    assert read(real_data / "wonder/age_cause.txt").attrs["set_aside"] == {"subtotal": 13}
    assert read(real_data / "wonder/race_year_age.txt")["deaths"].isna().sum() == 36


def test_streamed_cells_hold_every_weighted_record(real_data):
    cells = read_cells(real_data / "censoc/numident_demo.csv.gz", ["byear", "death_age"], weights="weight")
    assert cells.attrs["set_aside"] == {"missing weight": 7496}
    assert cells["records"].sum() == 62899 - 7496
