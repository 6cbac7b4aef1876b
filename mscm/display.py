"""How our objects show themselves: as text in a terminal, and as HTML in a notebook."""

import html
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True)
class Facts:
    """Which analysis a result is. Its small print is made from these, and nothing reads them back out of it."""

    people: int | None = None
    rows: int = 0
    events: int = 0
    absent: int = 0  # further rows, of weight 0
    weights: str | None = None  # in words
    start: float = 0  # of follow-up
    method: str | None = None  # for risks under plans, as are the rest
    plans: tuple[str, ...] = ()  # the first is the reference
    visits: tuple[str, ...] = ()  # the columns that mark where plans can act
    variance: str | None = None  # in words

    def notes(self) -> list[str]:
        absent = f" ({self.absent:,} more rows have weight 0)" if self.absent else ""
        size = [f"{describe_size(self.people, self.rows, self.events)}{absent}."] if self.people else []
        waits = "Plans act where '{}' is 1: a change that falls due between those rows waits for the next."
        return size + ([f"Using {self.weights}."] if self.weights else []) + list(map(waits.format, self.visits))


class Displayed:
    """Shows a title, a table and some notes."""

    def _display(self) -> tuple[str, pd.DataFrame, Sequence[str]]:
        raise NotImplementedError

    def __repr__(self) -> str:
        title, table, notes = self._display()
        return "\n".join([title, *([table.to_string()] if len(table) else []), *notes])

    def _repr_html_(self) -> str:
        title, table, notes = self._display()
        return as_html(title, table.to_html(border=0) if len(table) else "", notes)


def facts_of(result: object) -> Facts:
    """Which analysis a result is or, for a bootstrap, which it repeated."""
    return getattr(result, "_facts", Facts())


def as_html(title: str, table: str, notes: Sequence[str]) -> str:
    """`table` is HTML already."""
    small_print = "<br>".join(html.escape(note) for note in notes)
    # The two classes stop MathJax from reading a column name with dollar signs as a formula.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><strong>{html.escape(title)}</strong></p>'
        f"{table}<p><small>{small_print}</small></p></div>"
    )


def three_digits(value: float) -> str:
    return f"{value:#.3g}".rstrip(".")


def blank_or_three_digits(value: float) -> str:
    return "" if pd.isna(value) else three_digits(value)


def degrees(df: float) -> str:
    """Rubin's rules can give billions of degrees of freedom, which all mean the normal distribution."""
    return "" if pd.isna(df) else ">9,999" if df > 9999 else f"{df:,.0f}" if df >= 100 else f"{df:.3g}"


def two_decimals(value: float) -> str:
    return "" if pd.isna(value) else f"{value:.2f}"


def p_value(p: float) -> str:
    return "" if pd.isna(p) else "<0.001" if p < 0.001 else f"{p:.3f}"


def describe_size(people: int, rows: int, events: int) -> str:
    counts = [(people, "person", "people"), (rows, "row", "rows"), (events, "event", "events")]
    return ", ".join(f"{count:,} {one if count == 1 else many}" for count, one, many in counts)
