"""Tables and notes, laid out as text, HTML and LaTeX."""

import html
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

_WIDTH = 78
_LATEX = str.maketrans(
    {sign: f"\\{sign}" for sign in "#$%&_{}"}
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"}
)


class Table(NamedTuple):
    rows: list[list[str]]
    headers: list[str] | None = None

    @property
    def alignment(self) -> str:
        return "lrlr" if self.headers is None else "l" + "r" * (len(self.headers) - 1)

    @property
    def cells(self) -> list[list[str]]:
        return self.rows if self.headers is None else [self.headers, *self.rows]

    @property
    def widths(self) -> list[int]:
        return [
            max(map(len, column)) + 2 * (i > 0)
            for i, column in enumerate(zip(*self.cells, strict=True))
        ]

    def simple(
        self, title: str | None, width: int, escape: Callable[[str], str] = str
    ) -> SimpleTable:
        widths = self.widths
        growing = [i for i, side in enumerate(self.alignment) if side == "r"]
        for extra in range(width - sum(widths)):
            widths[growing[extra % len(growing)]] += 1
        rows = [[escape(cell) for cell in row] for row in self.rows]
        form = {
            "colwidths": widths,
            "colsep": "",
            "table_dec_above": "=",
            "table_dec_below": "",
            "header_align": "r",
            "row_pre": "",
            "row_post": "",
        }
        if self.headers is None:
            rows = [[a, b, f"  {c}", d] for a, b, c, d in rows]
            return SimpleTable(rows, title=title, txt_fmt=form | {"data_aligns": "lrlr"})
        headers = [escape(header) for header in self.headers[1:]]
        return SimpleTable(
            [row[1:] for row in rows], headers, [row[0] for row in rows], txt_fmt=form
        )

    def latex(self) -> str:
        lines = [" & ".join(cell.translate(_LATEX) for cell in row) + r" \\" for row in self.cells]
        if self.headers is not None:
            lines.insert(1, r"\midrule")
        return "\n".join(
            [
                rf"\begin{{tabular}}{{{self.alignment}}}",
                r"\toprule",
                *lines,
                r"\bottomrule",
                r"\end{tabular}",
            ]
        )


def numbered(sections: Mapping[str, Sequence[str]]) -> list[str]:
    """Return the lines of the sections that have any items, each under its heading."""
    return [
        line
        for heading, items in sections.items()
        if items
        for line in (heading, *(f"[{number}] {item}" for number, item in enumerate(items, 1)))
    ]


class CountSummary(Summary):
    """A statsmodels summary whose names stay text in HTML and LaTeX."""

    def __init__(self, title: str, tables: Sequence[Table], notes: Sequence[str]) -> None:
        super().__init__()
        self._title, self._tables, self._notes = title, tables, notes
        self._width = max(_WIDTH, *(sum(table.widths) for table in tables))
        self.tables = [table.simple(title, self._width) for table in tables]
        wrapped = (
            textwrap.fill(note, self._width, subsequent_indent="    ", break_on_hyphens=False)
            for note in notes
        )
        self.extra_txt = "\n".join(wrapped)

    def _parts(self) -> tuple[str, Sequence[Table], Sequence[str]]:
        """The constructor's arguments."""
        return self._title, self._tables, self._notes

    def as_text(self) -> str:
        """Return the summary as plain text."""
        return "\n".join(
            [
                *(table.as_text().rstrip("\n") for table in self.tables),
                "=" * self._width,
                "",
                self.extra_txt,
            ]
        )

    def as_html(self) -> str:
        """Return the summary as HTML."""
        tables = (
            table.simple(html.escape(self._title), self._width, html.escape).as_html()
            for table in self._tables
        )
        return "\n".join([*tables, "<p>" + "<br/>\n".join(map(html.escape, self._notes)) + "</p>"])

    def as_latex(self) -> str:
        """Return the summary as LaTeX, which needs the booktabs package."""
        body = "\n\n".join(
            [
                rf"\textbf{{{self._title.translate(_LATEX)}}}",
                *(table.latex() for table in self._tables),
            ]
        )
        notes = "\n\n".join(note.translate(_LATEX) for note in self._notes)
        return f"\\begin{{center}}\n{body}\n\\end{{center}}\n\n{notes}"
