"""Lay out text for the terminal."""

from collections.abc import Mapping, Sequence


def headed(lines: Mapping[str, str]) -> str:
    """Return lines with their headings in a column."""
    width = max(map(len, lines))
    return "\n".join(f"{heading:{width}}  {line}" for heading, line in lines.items())


def table(rows: Mapping[str, Mapping[str, object]], title: str, columns: Sequence[str]) -> str:
    """Return a table of named rows. A missing value is a dash, and a column of dashes is left out."""
    shown = [column for column in columns if any(column in row for row in rows.values())]
    cells = [[title, *shown], *([name, *(_cell(row.get(key)) for key in shown)] for name, row in rows.items())]
    first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
    return "\n".join("  ".join([name.ljust(first), *map(str.rjust, rest, widths)]) for name, *rest in cells)


def _cell(value: object) -> str:
    return "-" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)
