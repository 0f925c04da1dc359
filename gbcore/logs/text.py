"""Text files: their encoding and their separator."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice

from ..errors import DataError
from . import labview
from .labelled import pairs, read_labelled
from .layout import PROBE, kind, to_table
from .options import Options
from .table import Row, Table

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Bytes on which the Windows code pages disagree. They share the degree and micro signs.
_LOCAL_BYTE = re.compile(rb"[\x80-\x9f\xa1-\xaf\xb1\xb4\xb6-\xff]")
_WORD = re.compile(r'"([^"]*)"|((?:[#%]\s*)?\S+(?: [(\[][^\d)\]][^)\]]*[)\]])?)')
_HEAD = 2000  # bytes that are enough to tell UTF-16 and binary files by their zeros
_STRAY_CONTROLS = 3  # control bytes that a serial line may leave in the head of a text
_UTF8_SAMPLE = 1_000_000  # bytes in which letters of UTF-8 are counted against broken ones
_SAMPLE_LINES, _SAMPLE_WIDTH = 30, 100_000  # enough to tell the layout, and quick to split


def _encoding(data: bytes, doubts: list[str]) -> str:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    even, odd = data[0:_HEAD:2], data[1:_HEAD:2]
    for zeros, others, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros) and 10 * others.count(0) < len(others):
            return name
    if len(re.findall(rb"[\x00-\x08]", data[:_HEAD].rstrip(b"\0"))) > _STRAY_CONTROLS:
        raise DataError(
            "this is not a text table, nor a .xlsx, .mat, .npz, .zip, .gz, .bz2 or .xz file. "
            "Unpack it, or export it as CSV."
        )
    try:
        if not data.isascii():
            data.decode("utf-8")
    except UnicodeDecodeError:
        sample = data[:_UTF8_SAMPLE].decode("utf-8", "ignore")
        wide = len(sample) - len(sample.encode("ascii", "ignore"))
        if wide >= max(min(len(data), _UTF8_SAMPLE) - len(sample.encode()), 1):
            doubts.append(
                "a few bytes are not UTF-8 like the rest, and were read as '\ufffd'. The numbers "
                "do not depend on that. If the names look wrong, pass encoding=."
            )
            return "utf-8"
        if found := _LOCAL_BYTE.search(data):
            before = data[: found.start()].splitlines() or [b""]
            word = (before[-1][-15:] + data[found.start() :][:15].splitlines()[0]).decode(
                "cp1252", "replace"
            )
            doubts.append(
                f"line {len(data[: found.end()].splitlines())} is not UTF-8 and was read as "
                f"Windows-1252, giving {word!r}. The numbers do not depend on that. If the names "
                "look wrong, pass encoding=, such as 'cp1250' or 'cp1251'."
            )
        return "cp1252"
    return "utf-8"


def _rows(lines: Iterable[str], sep: str) -> Iterator[Row]:
    if sep == " ":
        for number, line in enumerate(lines, 1):
            if re.search(r'["#%(\[]', line):
                yield number, [quoted or word for quoted, word in _WORD.findall(line)]
            else:
                yield number, line.split()
        return
    reader = csv.reader(lines, delimiter=sep, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if reader.line_num > number and any(cell.count(sep) > 1 for cell in cells):
                raise csv.Error("a quotation mark is not closed, and takes in the lines below")
            yield number, [cell.strip() for cell in cells]
            number = reader.line_num + 1
    except csv.Error as error:
        raise DataError(f"line {number} cannot be split into cells: {error}.") from None


def _sample(lines: list[str]) -> list[str]:
    """Return some lines that hold digits, from far enough down to be below a title."""
    lines = [line[:_SAMPLE_WIDTH] for line in lines if re.search(r"\d", line)]
    return lines[len(lines) // 2 :][:_SAMPLE_LINES]


def _is_labelled(lines: list[str], sep: str) -> bool:
    """Tell whether most lines hold labels and values, and more values than `sep` sets apart."""
    lines = _sample(lines)
    found = [cells for line in lines if (cells := pairs(line))]
    recurs = len({label for cells in found for label in cells}) < sum(map(len, found))
    if 2 * len(found) <= len(lines) or not recurs:
        return False
    apart = [cell.strip() for line in lines for cell in line.split(sep.strip(" ") or None)]
    labelled = [cell for cells in found for cell in cells.values()]
    return sum(kind(x) in "nd" for x in labelled) > sum(kind(x) in "nd" for x in apart)


def _separator(lines: list[str]) -> str:
    """Return the separator that leaves the largest share of numbers and dates."""
    if lines and (told := re.fullmatch(r'"?sep=(.)"?\W*', lines[0].rstrip("\n"), re.IGNORECASE)):
        return told[1]
    lines = _sample(lines)

    def merit(sep: str) -> float:
        try:
            rows = [cells for _, cells in _rows(lines, sep)]
        except DataError:
            return 0.0
        if not rows or Counter(map(len, rows)).most_common(1)[0][0] < 2:
            return 0.0
        cells = [cell for row in rows for cell in row if cell]
        if 2 * sum(any(cell.endswith(",") for cell in row) for row in rows) > len(rows):
            return 0.0
        joined = (any("," in cell and kind(cell) == "w" for cell in row) for row in rows)
        if sep == " " and 2 * sum(joined) > len(rows) and merit(","):
            return 0.0  # the only space may be the one between date and time
        return sum(kind(cell) in "nd" for cell in cells) / max(len(cells), 1)

    # A tab, semicolon or bar on every row is there to part cells; a comma may be a decimal mark.
    merits = {sep: merit(sep) for sep in "\t;|, "}
    for sep in ";|":
        if merits[sep]:
            return sep
    if merits["\t"] and merits["\t"] >= max(merits[","], 0.5 * merits[" "]):
        return "\t"
    return " " if merits[" "] > merits[","] else ","


def _wide_names(rows: Iterator[Row], first_lines: list[str]) -> Iterator[Row]:
    """Keep names such as "Heater 1" whole where wider spaces part the columns."""
    widths = Counter(len(line.split()) for line in first_lines if line.strip())
    width = widths.most_common(1)[0][0] if widths else 0
    for number, cells in rows:
        if len(cells) > width and number <= len(first_lines) and kind(cells[0]) == "w":
            wide = re.split(r"\s{2,}|\t", first_lines[number - 1].strip("#% \t\n"))
            cells = wide if len(wide) == width else cells
        yield number, cells


def read_text(data: bytes, options: Options) -> Table:
    """Read a table with separators or white space between its cells."""
    sep, encoding, header = options.sep, options.encoding, options.header
    doubts: list[str] = []
    errors = "strict" if encoding else "replace"
    encoding = encoding or _encoding(data, doubts)

    def lines() -> Iterator[str]:
        for line in io.TextIOWrapper(io.BytesIO(data), encoding, errors):
            yield line.strip("\ufeff\0\x1a")

    try:
        first_lines = list(islice(lines(), PROBE + (header or 0)))
        sep = sep or _separator(first_lines)
        if header is None and "".join(first_lines[:1]).startswith(labview.MARK):
            sep = "\t" if any(x.startswith("Writer_Version\t") for x in first_lines) else ","
            table = labview.read_labview(lines(), sep, options.missing)
        elif header is None and _is_labelled(first_lines, sep):
            table = read_labelled(lines, options.missing)
        else:
            rows = _rows(lines(), sep)
            rows = _wide_names(rows, first_lines) if sep == " " else rows
            table = to_table(rows, header, options.missing, spaced=sep == " ")
    except (LookupError, UnicodeError) as error:
        if isinstance(error, IndexError | KeyError):
            raise
        raise DataError(f"{encoding=} cannot read this file: {error}") from None
    table.notes |= {"encoding": encoding, "separator": sep}
    table.doubts += doubts
    return table
