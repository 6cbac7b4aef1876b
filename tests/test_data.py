"""The exported files in data/."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import mscm
from tests.tables import cohort_of

DATA = Path(__file__).parents[1] / "data"
SCRIPT = runpy.run_path(str(DATA / "make.py"))


def test_the_files_are_what_the_script_makes_and_the_codebook_covers_them(tmp_path):
    SCRIPT["main"](tmp_path)
    codebook = (DATA / "README.md").read_text("utf-8")
    for path in tmp_path.iterdir():
        read = pd.read_csv if path.name in SCRIPT["COHORTS"] else mscm.read_table
        table = read(DATA / path.name)
        pd.testing.assert_frame_equal(
            table, read(path), atol=1e-3
        )  # another processor may round a last digit otherwise
        assert [name for name in (path.name, *table) if f"`{name}`" not in codebook] == []


@pytest.mark.parametrize("name", [name for name in SCRIPT["COHORTS"] if name != "macs.csv.gz"])
def test_rounding_leaves_valid_histories(name):
    assert repr(cohort_of(pd.read_csv(DATA / name))).split(", followed")[0] in repr(SCRIPT["COHORTS"][name]())


def test_the_clinic_files_hold_their_stated_truth(tmp_path):
    paths = mscm.simulate.clinic_files(tmp_path, 12_000, seed=0)
    with pytest.warns(mscm.MscmWarning):
        cohort = mscm.person_time(
            *paths,
            id="patient",
            entry="enrolled",
            exit="last_seen",
            event="status",
            event_value="dead",
            censoring={"lost": "lost"},
            treatment_start="treatment_start",
            visit_time="date",
            unit="months",
            every=1,
        )
    weights = mscm.treatment_weights(cohort, "treated ~ sqrt(cd4) + AGE", "treated ~ AGE", absorbing=True)
    weights *= mscm.censoring_weights(cohort, "lost ~ treated + sqrt(cd4)", "lost ~ treated")
    fit = mscm.cox(cohort, "treated + age", weights=weights, variance="stacked")  # AGE is age: no numerator warning
    assert list(fit.params) == [approx(np.log(0.6), abs=3 * fit.bse.iloc[0]), approx(0.03, abs=3 * fit.bse.iloc[1])]
    assert mscm.cox(cohort, "treated + age").params.iloc[0] > np.log(0.6) + 6 * fit.bse.iloc[0]
