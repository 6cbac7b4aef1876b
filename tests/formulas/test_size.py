import numpy as np
import pandas as pd
import pytest

import mscm
from mscm.formulas.checks import check_size


@pytest.fixture(scope="module")
def cohort():
    k = np.arange(3000)
    table = pd.DataFrame({"id": k, "stop": 1 + k % 7, "event": k % 2, "g": k % 60, "h": k // 50})
    table = table.assign(name="P" + table.id.astype(str), share=table.id.astype(str) + "%", sex=["F", "f", "M"] * 1000)
    return mscm.Cohort(table, id="id", stop="stop", event="event")


@pytest.mark.parametrize("formula", ["name", "C(id)", "id + C(id)", "C(id // 2)", "C(g):C(h)", "I(id.astype('str'))"])
def test_thousands_of_levels_are_refused(cohort, formula):
    with pytest.raises(mscm.DataError, match=r"coefficients.*the limit is 1,000"):
        mscm.cox(cohort, formula)


def test_ten_million_rows_are_allowed_but_not_any_number():
    check_size({"C(site)": 200}, 10_000_000)
    with pytest.raises(mscm.DataError, match="72 GB"):
        check_size({"C(site)": 900}, 10_000_000)


def test_text_does_not_make_levels_by_accident(cohort):
    with pytest.raises(mscm.DataError, match="'share' seems to hold numbers"):
        mscm.cox(cohort, "share")
    with pytest.warns(mscm.MscmWarning, match="both 'F' and 'f'"):
        mscm.cox(cohort, "sex")
