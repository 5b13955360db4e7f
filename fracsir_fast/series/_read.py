"""`read_series`, which checks its arguments before it loads pandas and the reader."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from .._optional import require
from ._options import Moment, Options, as_conditions, as_names
from ._result import CaseSeries


def read_series(
    path: str | os.PathLike[str],
    column: str | Sequence[str] | None = None,
    *,
    time: str | Sequence[str] | None = None,
    where: Mapping[str, object] | str | Sequence[str] | None = None,
    counts: str | Mapping[str, str] | None = None,
    start: Moment | None = None,
    end: Moment | None = None,
    origin: Moment | None = None,
    repeated: str | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    missing: str | Sequence[str] | None = None,
    header: int | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    dated_by: str | None = None,
    year: int | None = None,
    gaps: str | None = None,
) -> CaseSeries:
    """Read counts over time from a text table, JSON or an xlsx workbook, as it was published.

    The layout is worked out from the content. Where it is ambiguous, the error names the option that
    settles it. No value is corrected or filled in: see the result's ``notes``. Needs the ``data`` extra.

    Parameters
    ----------
    path : str or path
        A local file of at most 50 MB (unpacked), 1,000,000 rows and 20,000,000 cells.
    column : str or list of str, optional
        The columns to read; needed if several hold numbers. Where dates run across the header, the labels
        of the rows to read. Columns without a title are called "A", "B", ... by position.
    time : str or list of str, optional
        The column of dates or times, or the columns that make a date together, year first.
    where : dict, str or list of str, optional
        The rows to keep: ``{"Region": "Wien"}``, ``{"Region": ["Wien", "Tirol"]}`` or ``"Region=Wien"``.
    counts : {"cumulative", "new", "current"} or dict, optional
        What the values are, for all columns or by name. It changes no value, and allows conversion.
    start, end : date, str or float, optional
        The first and last time to keep, such as "2020-03-31".
    origin : date, str or float, optional
        The time at which ``t`` is 0. By default the first date kept; numeric times stay as they are.
    repeated : {"sum", "mean", "first", "last", "count"}, optional
        How to merge rows of one date. "first" and "last" follow the order of the file. "count" takes each
        row for one case, and gives the column "cases".
    date_format : str, optional
        "day-first", "month-first", "year-first", "iso-week", "mmwr-week", "month", "spreadsheet", "unix",
        "number" (not dates), or a `datetime.strptime` pattern.
    decimal : {".", ","}, optional
        The decimal mark. The other one may group thousands.
    missing : str or list of str, optional
        Texts to read as blank, such as "<5" or "-999", beside the usual "NA", "-" and the like.
    header : int, optional
        The line of the column names, counted from 1, or 0 if there is none.
    separator : str, optional
        One character, "tab" or "space".
    encoding : str, optional
        The encoding of a text file, such as "cp1250".
    sheet : str, optional
        The name of a workbook's sheet, or the key of a table in JSON; needed if several hold tables.
    dated_by : {"start", "end"}, optional
        Which end of its period a row's date is. By default the end, unless the column's title says "start"
        or the like, or the dates are the first days of months.
    year : int, optional
        The year of the earliest date, where the file's dates, weeks or months have none.
    gaps : {"since", "unknown", "zero"}, optional
        What a new count covers after missing rows or blanks: all the time since the report before, or its own
        period with the gap unknown, or with none in the gap. By default the first or the second, whichever
        the times and the sizes of the counts suggest, with a note.

    Returns
    -------
    CaseSeries

    Raises
    ------
    ValueError
        If the file is ambiguous, faulty or past a limit.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     path = Path(folder, "cases.csv")
    ...     _ = path.write_text("Date;Cases\\n19/10/2015;1\\n21/10/2015;2\\n22/10/2015;6\\n")
    ...     series = read_series(path)
    >>> series.t, series["Cases"]
    (array([0., 2., 3.]), array([1., 2., 6.]))
    >>> series.notes
    ('1 missing day: 2015-10-20.',)
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the name of a file, not a {type(path).__name__}")
    if "://" in str(path):
        raise ValueError(f"path must be a local file, not {path!r}; download it first")
    options = Options(
        columns=as_names("column", column),
        time=as_names("time", time),
        where=as_conditions(where),
        counts=counts,
        start=start,
        end=end,
        origin=origin,
        repeated=repeated,
        date_format=date_format,
        decimal=decimal,
        missing=as_names("missing", missing),
        header=header,
        separator=separator,
        encoding=encoding,
        sheet=sheet,
        dated_by=dated_by,
        year=year,
        gaps=gaps,
    )
    require("pandas", "data")
    from ._assembly import read_file

    guess: list[str] = []  # of the encoding, which belongs in any error too
    try:
        return read_file(Path(path).expanduser(), options, guess)
    except ValueError as error:
        raise ValueError(". ".join([f"{path}: {error}", *guess])) from error.__cause__
