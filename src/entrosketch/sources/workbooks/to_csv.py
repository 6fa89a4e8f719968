"""A program: a workbook on standard input, and one of its sheets as CSV on standard output.

calamine holds a sheet whole, empty cells too, and ends its process if that does not fit. So it
has a process of its own, with a limit. The first line of output is JSON that names the sheet.
"""

import contextlib
import csv
import datetime as dt
import io
import json
import re
import resource
import sys
import zipfile
from collections.abc import Iterator
from typing import IO, Any

from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

_SHEET = re.compile(r"xl[/\\]worksheets[/\\].*\.xml")
_ERROR_CELL = re.compile(rb'(<(?:\w+:)?c\s(?:[^<>]{0,200}\s)?)t="e"')


def cell_text(value: Any) -> Any:
    if isinstance(value, float):
        # Spreadsheets keep 15 digits, and so show 0.1 + 0.2 as 0.3.
        return int(value) if value.is_integer() and abs(value) < 1e21 else f"{value:.15g}"
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    if isinstance(value, dt.timedelta):
        seconds, fraction = divmod(abs(value), dt.timedelta(seconds=1))
        clock = f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
        return "-" * (value.days < 0) + clock + f".{fraction.microseconds:06}" * bool(fraction)
    return value


def with_errors_as_text(workbook: bytes) -> bytes:
    """python-calamine hands over an error such as #N/A as an empty cell, but a CSV has its text."""
    if not workbook.startswith(b"PK"):
        return workbook
    with zipfile.ZipFile(io.BytesIO(workbook)) as old:
        sheets = {name for name in old.namelist() if _SHEET.fullmatch(name)}
        if not any(b't="e"' in part for name in sheets for part in whole_tags(old.open(name))):
            return workbook
        result = io.BytesIO()
        with zipfile.ZipFile(result, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new:
            for name in old.namelist():
                with new.open(name, "w", force_zip64=True) as member:
                    for part in whole_tags(old.open(name)):
                        member.write(
                            _ERROR_CELL.sub(rb'\1t="str"', part) if name in sheets else part
                        )
    return result.getvalue()


def whole_tags(member: IO[bytes]) -> Iterator[bytes]:
    rest = b""
    while more := member.read(1 << 20):
        cut = more.rfind(b">") + 1 or len(more)
        yield rest + more[:cut]
        rest = more[cut:]
    yield rest


def chosen_sheet(book: CalamineWorkbook, wanted: str | None) -> tuple[Any, list[str]]:
    """The sheet, and the others that the user may have meant."""
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    if wanted is None:
        shown = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
        for number, name in enumerate(shown or names, 1):
            if (sheet := book.get_sheet_by_name(name)).height:
                return sheet, shown[number:]
        return None, []
    matches = [name for name in names if name.strip().casefold() == wanted.strip().casefold()]
    if not matches and wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        matches = [names[int(wanted) - 1]]
    if not matches:
        raise LookupError(f"no sheet {wanted!r}. Its sheets are: {', '.join(names)}")
    return book.get_sheet_by_name(wanted if wanted in names else matches[0]), []


def main() -> None:
    limit, wanted = json.loads(sys.argv[1])
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with contextlib.suppress(ValueError):  # a lower limit is already in force
        resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
    output = io.TextIOWrapper(sys.stdout.buffer, "utf-8", "replace", newline="")
    try:
        book = CalamineWorkbook.from_filelike(
            io.BytesIO(with_errors_as_text(sys.stdin.buffer.read()))
        )
        sheet, others = chosen_sheet(book, wanted)
        facts = {"sheet": sheet and sheet.name, "others": others}
        facts["margin"] = sheet.start[1] if sheet and sheet.height else 0
    except PasswordError:
        facts = {"error": "this workbook is encrypted; save it without a password"}
    except LookupError as error:
        facts = {"error": str(error)}
    except Exception as error:
        cause = "this is a damaged workbook, or another Office document"
        if "cell limit" in str(error).lower():  # python-calamine's own, from version 0.11
            cause = "the sheet is too large, as one with a stray cell far away is; save it as CSV"
        facts = {"error": f"{cause} ({error})"}
    output.write(json.dumps(facts) + "\n")
    if facts.get("sheet") is not None and sheet.height:
        write_rows(sheet, csv.writer(output, lineterminator="\r\n"))
    output.flush()


def write_rows(sheet: Any, writer: Any) -> None:
    """From cell A1, so that lines and columns have the numbers that the sheet gives them."""
    width = sheet.end[1] + 1
    # Among times, midnight comes as a bare date.
    timed: set[int] = set()
    for row in sheet.iter_rows():
        if dt.datetime in map(type, row):
            timed.update(at - len(row) for at, cell in enumerate(row) if type(cell) is dt.datetime)
    for row in sheet.iter_rows():
        for at in timed:
            if type(row[at]) is dt.date:
                row[at] = dt.datetime.combine(row[at], dt.time())
        cells = [cell if type(cell) is str else cell_text(cell) for cell in row]
        writer.writerow([""] * (width - len(cells)) + cells if any(x != "" for x in cells) else [])


if __name__ == "__main__":
    main()
