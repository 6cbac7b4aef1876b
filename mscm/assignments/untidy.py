"""Records as offices keep them, and the tidying that undoes it."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from .assignment import Draws

TEST_PATIENT = "TEST"
DAY_FIRST, ISO = "%d/%m/%Y", "%Y-%m-%d"


class Register:
    """Gives people numbered from 1 an identifier and a date of entry."""

    def __init__(self, rng: Draws, n: int) -> None:
        self._ids = np.array([f"P{number:05d}" for number in range(1, n + 1)], dtype=object)
        self._entry = rng.integers(1000, size=n)

    def ids(self, rows: pd.DataFrame) -> np.ndarray:
        return self._ids[rows["id"].to_numpy() - 1]

    def dates(self, rows: pd.DataFrame, days: float | np.ndarray | pd.Series, form: str = ISO) -> np.ndarray:
        """As text, and blank where `days` since entry is missing."""
        day = self._entry[rows["id"].to_numpy() - 1] + np.asarray(days, dtype=float)
        calendar = pd.date_range("2012-01-01", periods=int(np.nanmax(day)) + 1).strftime(form)
        return np.where(np.isnan(day), "", calendar.to_numpy(dtype=object)[np.nan_to_num(day).astype(int)])


def yes_or_no(values: pd.Series) -> np.ndarray:
    return np.where(values, "Yes", "No")


def typed_by_hand(rng: Draws, words: np.ndarray) -> list[str]:
    """Some in capitals."""
    return [word.upper() if shout else word for word, shout in zip(words, rng.random(len(words)) < 0.3, strict=True)]


def spreadsheet(title: str, columns: Mapping[str, object]) -> bytes:
    """With a title, semicolons, decimal commas and an empty last row."""
    text = pd.DataFrame(dict(columns)).to_csv(sep=";", decimal=",", index=False, lineterminator="\r\n")
    return f"{title} (synthetic)\r\n\r\n{text}{';' * (len(columns) - 1)}\r\n".encode("utf-8-sig")


def export(rng: Draws, columns: Mapping[str, object]) -> bytes:
    """Shuffled, with some rows entered twice and one for a patient who does not exist."""
    table = pd.DataFrame(dict(columns))
    table = pd.concat([table, table.iloc[::500], table.head(1).assign(patient=TEST_PATIENT)])
    return table.iloc[rng.permutation(len(table))].to_csv(index=False, lineterminator="\n").encode()


def tidy(table: pd.DataFrame) -> pd.DataFrame:
    table = table.rename(columns=str.lower).drop_duplicates()
    if "status" in table:
        table["status"] = table["status"].str.lower()
    return table[table["patient"] != TEST_PATIENT]
