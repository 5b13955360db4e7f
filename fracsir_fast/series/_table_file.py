"""The one reader of tables: from a text file, JSON or an xlsx workbook to rows of texts.

It knows nothing of what the table is for. Case counts, contact matrices and benchmark results all start here.
"""

import csv
import datetime as dt
import gzip
import io
import json
import re
import warnings
import zipfile
import zlib
from collections import Counter
from collections.abc import Container, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import IO, Any

from .._files import CODE_PAGES, decode, encoding_note
from .._optional import require
from ._dates import is_date, lacks_year
from ._numbers import is_number
from ._text import choices, fold, matches, quoted, tidy

MAX_BYTES = 50_000_000
MAX_CELLS = 20_000_000  # a row counts as 20 cells at least
_ADVICE = "save the part that you need as a file of its own"
_SAVE_AS = "save the table as CSV or xlsx"
_COMMENT = re.compile(r"\s*(?:#(?!N/A|[A-Z/0]+[!?]|#{3,}$)|//|```)")


@dataclass
class Grid:
    """The rows that are not empty, and the line of each in the file."""

    separator: str  # " " for any run of spaces, "" for a workbook or JSON
    max_cells: int = MAX_CELLS
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    width: int = 0

    def add(self, line: int, row: list[str]) -> None:
        if "".join(row).strip():
            self.rows.append(row)
            self.lines.append(line)
            self.width = max(self.width, len(row))
            check_shape(len(self.rows), self.width, self.max_cells)


def read_grids(
    path: Path,
    notes: list[str],
    names: Sequence[str] = (),
    *,
    encoding: str | None = None,
    sheet: str | None = None,
    separator: str | None = None,
    date_format: str | None = None,
    max_bytes: int = MAX_BYTES,
    max_cells: int = MAX_CELLS,
) -> dict[str, Grid]:
    """The file's tables, by the title of their sheet. ``names`` are texts that the user expects in it.

    If the encoding is a guess, a note says so, and belongs in any later error too.
    """
    content, is_workbook = _unpack(path, max_bytes)
    if is_workbook:
        return _read_workbook(content, sheet)
    text, used = decode(content, encoding)
    if not encoding and used in CODE_PAGES:
        text, used = decode(content, _code_page_of(names, content, used), "replace")
        notes.append(f"{encoding_note(used)}; if names look wrong, set encoding.")
    if _JSON_START.match(text):
        return _read_json(text, sheet)
    if sheet is not None:
        raise ValueError(f"sheet is {sheet!r}, but this is a text file and has no sheets")
    return {"": split_text(text, separator, date_format, {*names} - {""}, max_cells)}


def check_shape(rows: int, columns: int, max_cells: int = MAX_CELLS) -> None:
    if rows * max(columns, 20) > max_cells:
        raise ValueError(
            f"the table is past the limit of {max_cells // 20:,} rows or {max_cells:,} cells; {_ADVICE}"
        )


def column_letter(position: int) -> str:
    """Name the column at a position from 0 as a spreadsheet does."""
    higher, letter = divmod(position, 26)
    return (column_letter(higher - 1) if higher else "") + chr(ord("A") + letter)


def is_comment(row: list[str]) -> bool:
    return bool(_COMMENT.match(row[0]))


def uncommented(row: list[str]) -> list[str]:
    return [row[0].lstrip("#/ "), *row[1:]] if is_comment(row) else list(row)


def is_datum(text: str, date_format: str | None) -> bool:
    return is_number(text) or is_date(text, date_format) or is_yearless_day(text)


def is_yearless_day(text: str) -> bool:
    return any(map(str.isdigit, text)) and not text.replace(" ", "").isdigit() and lacks_year(text)


def holds_data(row: Iterable[str], date_format: str | None, names: Container[str] = ()) -> bool:
    """Tell whether a row has the least that an observation needs: two numbers, dates or ``names``."""
    data = (cell for cell in map(tidy, row) if cell in names or is_datum(cell, date_format))
    return len([*islice(data, 2)]) == 2


# Bytes

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"%PDF": "a PDF document",
    b"PAR1": "a Parquet file",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"\xfd7zXZ": "an xz archive",
    b"7z\xbc\xaf": "a 7z archive",
    b"Rar!\x1a": "a RAR archive",
    b"\x28\xb5\x2f\xfd": "a Zstandard archive",
    b"SQLite format": "an SQLite database",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a NumPy array",
    b"ARROW1": "an Arrow file",
    b"X\n\0\0": "an R data file",
    b"RDX2\n": "an R data file",
    b"RDX3\n": "an R data file",
    b"<stata_dta>": "a Stata file",
    b"$FL2": "an SPSS file",
    b"MATLAB 5.0": "a MATLAB file",
    b"\x80\x04\x95": "a Python pickle",
    b"\x80\x05\x95": "a Python pickle",
    b"BZh9": "a bzip2 archive",
}
_RARE_PAGES = ("big5", "cp1257", "mac-roman", "cp850", "cp852", "iso8859-2", "cp866", "koi8-r", "euc-jp")


def _unpack(path: Path, max_bytes: int) -> tuple[bytes, bool]:
    """Return the content, unpacked if it is compressed, and whether it is an xlsx workbook."""

    def check(size: int) -> None:
        if size > max_bytes:
            raise ValueError(f"the content is past the limit of {max_bytes // 10**6} MB; {_ADVICE}")

    def read(stream: IO[bytes] | gzip.GzipFile) -> bytes:
        with stream:
            check(len(content := stream.read(max_bytes + 1)))
        return content

    content = read(path.open("rb"))
    try:
        if content.startswith(b"\x1f\x8b"):
            content = read(gzip.GzipFile(fileobj=io.BytesIO(content)))
        if content.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                check(sum(member.file_size for member in archive.infolist()))
                names = [name for name in archive.namelist() if name[-1:] != "/" and "__MACOSX" not in name]
                if "xl/workbook.xml" in names:
                    return content, True
                if len(names) != 1 or names[0].lower().endswith(".xlsx"):
                    raise ValueError(f"this is neither an xlsx workbook nor a zip of one text file; {_SAVE_AS}")
                content = read(archive.open(names[0]))
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(f"the file is damaged or cut short ({error})") from error
    for signature, kind in _OTHER_FORMATS.items():
        if content.startswith(signature):
            raise ValueError(f"this is {kind}; {_SAVE_AS}")
    return content, False


def _code_page_of(names: Sequence[str], content: bytes, guess: str) -> str:
    """The encoding in which most of the user's names are found. A few words cannot tell code pages apart."""
    cells = [cell for cell in dict.fromkeys(re.split(rb'[,;\t\r\n"]', content)) if not cell.isascii()][:2000]

    def found(encoding: str) -> tuple[int, int]:
        texts = [cell.decode(encoding, "replace") for cell in cells]
        whole, folded = " ".join(texts), {fold(part) for text in texts for part in (text, *text.split())}
        exact = {name for name in names if not name.isascii() and name in whole}
        return len(exact), sum(name in exact or fold(name) in folded for name in names)

    return max((guess, "utf-8", *CODE_PAGES, *_RARE_PAGES), key=found)


# Delimited text

_SAMPLE_LINES = 300
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
# Between single spaces, a date and its time of day still make one cell.
_WORD = re.compile(
    rf'"[^"]*"|(?:\d\d? {_MONTH} \d{{4}}\b|{_MONTH} +\d\d?,? \d{{4}}\b|[^ \t]+)(?: \d\d?:\d\d[^ \t]*)?', re.I
)
_WHOLLY_QUOTED = re.compile(r'"(?:[^"]|"")*"')
_PHRASE = re.compile(r'"[^"]*"|[^ \t]+(?: [^ \t]+)*')


def split_text(
    text: str, separator: str | None, date_format: str | None, names: Container[str], max_cells: int
) -> Grid:
    text = text.replace("\0", "")
    if not text.strip():
        raise ValueError("the file is empty")
    if re.match(r"\s*<(?:!doctype|html|\?xml|table)", text, re.I):
        raise ValueError(f"this is a web page or XML, not a table; {_SAVE_AS}")
    check_shape(text.count("\n"), 1, max_cells)
    lines = text.split("\n")
    if all(_WHOLLY_QUOTED.fullmatch(line) for line in lines if line):
        # A spreadsheet that expected another separator has saved each line as one cell.
        lines = [line[1:-1].replace('""', '"') for line in lines]
    separator = {"tab": "\t", "space": " "}.get(separator or "", separator)
    if declared := re.fullmatch(r'"?sep=(.)"?[,;\s]*', lines[0], re.I):
        lines[0] = ""
        separator = separator or declared[1]
    separator = separator or _detect_separator(lines, date_format, names)

    grid = Grid(separator, max_cells)
    for first, last, row in _records(lines, separator):
        if last > first and _swallows_rows(row, separator, date_format):
            raise ValueError(
                f"line {first} opens a quotation that swallows the rows below it: {quoted(lines[first - 1])}; "
                "close the quotation"
            )
        grid.add(first, row)
    return grid


def _swallows_rows(row: list[str], separator: str, date_format: str | None) -> bool:
    pieces = (piece for cell in row if "\n" in cell for piece in cell.split("\n"))
    return any(holds_data(piece.split(separator), date_format) for piece in pieces)


def _detect_separator(lines: list[str], date_format: str | None, names: Container[str]) -> str:
    """The separator that splits the most lines into numbers, dates and expected names."""
    sample = [line[:2000] for line in lines[:_SAMPLE_LINES] + lines[_SAMPLE_LINES:][-20:]]
    scores = {
        separator: sum(
            holds_data(row, date_format, names)
            for _, _, row in _records(sample, separator)
            if row and not is_comment(row) and not (separator == "," and _cuts_decimals(row, date_format))
        )
        for separator in "\t;|, "
    }
    # Commas and spaces also occur inside numbers and dates, so the others come first.
    best = max(scores.values())
    if not best:
        return max("\t;|,", key="".join(sample).count)
    return next(
        separator
        for separator, score in scores.items()
        if score >= best / 2 or (score and separator != "," and _in_most(separator, sample))
    )


def _cuts_decimals(row: list[str], date_format: str | None) -> bool:
    """Whether the commas were decimal marks between spaces: "2,5 1,25" leaves the cell "5 1"."""
    return any(re.fullmatch(r"\d+ +-?\d+", cell) and not is_datum(cell, date_format) for cell in row[1:-1])


def _in_most(separator: str, lines: list[str]) -> bool:
    return sum(separator in line for line in lines) > 0.8 * sum(map(bool, lines))


def _records(lines: list[str], separator: str) -> Iterator[tuple[int, int, list[str]]]:
    if separator != " ":
        return _read_csv(lines, separator)
    cell = max((_WORD, _PHRASE), key=lambda pattern: _rows_of_one_width(lines[:_SAMPLE_LINES], pattern))
    return ((number, number, _split_at_spaces(line, cell)) for number, line in enumerate(lines, 1))


def _read_csv(lines: list[str], separator: str) -> Iterator[tuple[int, int, list[str]]]:
    """Yield the first line, the last line and the cells of each row."""
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    first = 1
    try:
        for row in reader:
            yield first, reader.line_num, row
            first = reader.line_num + 1
    except csv.Error:
        raise ValueError(f"line {first} starts a cell that does not end; is a closing quote missing?") from None


def _split_at_spaces(line: str, cell: re.Pattern[str]) -> list[str]:
    return [text.strip('"') for text in cell.findall(re.sub(r"^\s*[#%]+\s*", "#", line))]


def _rows_of_one_width(lines: list[str], cell: re.Pattern[str]) -> int:
    if cell is _PHRASE:
        lines = [line for line in lines if re.search(r"\S(?:  |\t)\s*\S", line)]
    widths = Counter(len(_split_at_spaces(line, cell)) for line in lines)
    return max((count for width, count in widths.items() if width > 1), default=0)


# Workbooks

_LAST_ROW = 2**20  # of a sheet
_HALF_SECOND = dt.timedelta(seconds=0.5)


def _cell_text(value: object) -> str:
    """Spell a value that a workbook or JSON has stored with its type."""
    if isinstance(value, float):
        if value.is_integer():
            return str(int(value))
        # With an exponent, a stored 1.234 cannot be taken for a thousand.
        return repr(value) if "e" in repr(value) else f"{value!r}e0"
    if isinstance(value, dt.datetime):
        rounded = min(value, dt.datetime.max - _HALF_SECOND) + _HALF_SECOND
        return rounded.isoformat(timespec="seconds").removesuffix("T00:00:00")
    return "" if value is None else str(value)


def _read_workbook(content: bytes, wanted: str | None) -> dict[str, Grid]:
    """Read the sheet called ``wanted``, or else every visible sheet."""
    openpyxl = require("openpyxl", "data")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, not values
        with _reading():
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        if wanted is None:
            titles = [title for title, sheet in sheets.items() if sheet.sheet_state == "visible"]
        elif not (titles := matches(wanted, sheets)[:1]):
            raise ValueError(f"there is no sheet {quoted(wanted)}; set sheet to one of {choices(sheets)}")
        return {title: _sheet_grid(sheets[title]) for title in titles}


def _sheet_grid(sheet: Any) -> Grid:
    grid = Grid("")
    cells = 0
    for line, values in enumerate(_sheet_rows(sheet), 1):
        if line > _LAST_ROW:  # openpyxl would make every empty row up to the number that the file gives
            raise ValueError(f"the workbook is damaged (a row's number is past {_LAST_ROW:,})")
        cells += len(values)
        check_shape(1, cells)
        grid.add(line, [*map(_cell_text, values)])
    return grid


def _sheet_rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    with _reading():
        sheet.reset_dimensions()  # some exporters state a wrong size, and rows past it would be lost
        yield from sheet.iter_rows(values_only=True)


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise ValueError(f"the workbook is damaged ({error})") from error


# JSON

_SPACE = re.compile(r"(?:[\s\ufeff\0\x1a]|(?://|#|```).*)*+")  # with comments and fences between documents
_JSON_START = re.compile(_SPACE.pattern + r'(?:\{\s*["}]|\[\s*[{\[\]])')


def _read_json(text: str, wanted: str | None) -> dict[str, Grid]:
    """Give the table under the key ``wanted``, or else every table. Its first record is line 2."""
    try:
        tables = dict(_json_tables(_parse_json(text), ()))
        if wanted is not None:
            if not (found := matches(wanted, tables) or [k for k in tables if matches(wanted, k.split("."))]):
                raise ValueError(f"there is no table {quoted(wanted)}; set sheet to one of {choices(tables)}")
            tables = {key: tables[key] for key in found}
        if not tables:
            raise ValueError("this JSON holds no list of records, no columns and no values by date")
        return {key: _json_grid(rows) for key, rows in tables.items()}
    except RecursionError:
        raise ValueError("this JSON is nested too deeply") from None


def _parse_json(text: str) -> Any:
    """One document, or the list of those that follow each other, as in JSON Lines."""
    decoder = json.JSONDecoder(object_pairs_hook=_without_repeats, parse_constant=str, parse_int=str)
    documents, place = [], 0
    while (space := _SPACE.match(text, place)) and space.end() < len(text):
        try:
            document, place = decoder.raw_decode(text, space.end())
        except json.JSONDecodeError as error:
            raise ValueError(f"this JSON is faulty or cut short: {error}") from None
        documents.append(document)
    return documents[0] if len(documents) == 1 else documents


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(members := dict(pairs)) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise ValueError(f"a JSON object has the key {quoted(key)} twice; delete one")
    return members


def _is_plain(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _json_tables(node: Any, path: tuple[str, ...]) -> Iterator[tuple[str, list[Any]]]:
    if _is_plain(node) or not node:
        return
    if rows := _rows_of_list(node) if isinstance(node, list) else _rows_of_object(node):
        yield ".".join(path), rows
    elif isinstance(node, dict):
        for key, child in node.items():
            yield from _json_tables(child, (*path, key))


def _rows_of_list(items: list[Any]) -> list[Any] | None:
    items = [item for item in items if item is not None]
    return items if {type(item) for item in items} in ({dict}, {list}) else None


def _rows_of_object(node: dict[str, Any]) -> list[Any] | None:
    """Values by date, named columns, or the layouts that pandas writes."""
    if sum(map(is_date, node)) > len(node) / 2 or all(map(str.isdecimal, node)):
        if any(isinstance(value, list) for value in node.values()):
            return None
        title = _title_of_keys(node)
        return [{title: key} | (row if isinstance(row, dict) else {"count": row}) for key, row in node.items()]
    columns, data, index = (node.get(key) for key in ("columns", "data", "index"))
    if isinstance(columns, list) and isinstance(data, list) and {type(row) for row in data} == {list}:
        if isinstance(index, list) and len(index) == len(data):
            return [["", *columns], *([key, *row] for key, row in zip(index, data, strict=True))]
        return [columns, *data]
    lists = {k: v for k, v in node.items() if v and isinstance(v, list) and all(map(_is_plain, v))}
    if len(lists) > 1 and all(_is_plain(value) for key, value in node.items() if key not in lists):
        if len({len(column) for column in lists.values()}) > 1:
            raise ValueError(f"the lists {choices(lists)} differ in length")
        return [[*lists], *zip(*lists.values(), strict=True)]
    if all(
        isinstance(column, dict) and column and all(map(_is_plain, column.values())) for column in node.values()
    ):
        keys = list(dict.fromkeys(key for column in node.values() for key in column))
        if all(key.isdecimal() or is_date(key) for key in keys):
            check_shape(len(keys), len(node))
            rows = [[key, *(column.get(key) for column in node.values())] for key in keys]  # type: ignore[misc]
            return [[_title_of_keys(keys), *node], *rows]
    return None


def _title_of_keys(keys: Iterable[str]) -> str:
    """Keys that number the rows stay untitled, like the index of a CSV file."""
    first = next(iter(keys))
    return "date" if is_date(first) or len(first) > 8 else ""


def _flat(record: dict[str, Any], path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flat(value, (*path, key))
        elif value is not None:
            yield (*path, key), value


def _json_grid(rows: list[Any]) -> Grid:
    if isinstance(rows[0], dict):
        records = [dict(_flat(record)) for record in rows]
        paths = list(dict.fromkeys(path for record in records for path in record))
        check_shape(len(records), len(paths))
        uses = Counter(path[-1] for path in paths)
        names = [path[-1] if uses[path[-1]] == 1 else ".".join(path) for path in paths]
        rows = [names, *([record.get(path) for path in paths] for record in records)]
    grid = Grid("")
    for line, row in enumerate(rows, 1):
        grid.add(line, [*map(_cell_text, row)])
    return grid
