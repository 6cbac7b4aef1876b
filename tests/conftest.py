import json

import matplotlib
import matplotlib.pyplot as plt
import pandas as pd
import pytest

from tests.tables import REFERENCE, eight_people

matplotlib.use("Agg")


@pytest.fixture
def eight():
    return eight_people()


@pytest.fixture
def visits():
    return pd.read_csv(REFERENCE / "visits.csv")


@pytest.fixture
def r():
    """R's answers for `visits`, stored to 13 digits."""
    return json.loads((REFERENCE / "visits.json").read_text())


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")
