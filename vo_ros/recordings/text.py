"""Text files as people save them: any usual encoding, line end and separator."""

import codecs
import math
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any

import yaml

from vo_ros.errors import InputError

MAX_TABLE_BYTES = 256 << 20
MAX_SETTINGS_BYTES = 1 << 20
#: How deep lists, mappings or XML elements may lie in each other. Parsers take ever longer for each further level.
MAX_NESTING = 32
#: Aliases of aliases grow exponentially when they are read out.
_MAX_ALIASES = 24
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
#: What word processors put in: minus signs and curly quotes. Also marks that cannot be seen.
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u2018\u2019\u201c\u201d", "--''\"\"", "\ufeff\u200b\x1a")
#: A comment, or the name in `K = [...]`.
_NOT_DATA = re.compile(r"(^|[\s\"])(#|%|//).*|^\s*\w+\s*=(?=\s*\[)")
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+([eE][-+]?\d+)?")


class WrongFormat(InputError):
    """A file that does not parse, and so may be of another kind altogether."""


def read_bytes(path: Path, limit: int) -> bytes:
    """Return a file's content, unless it is longer than `limit` bytes."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a file; give a file's path")
        if path.stat().st_size > limit:
            raise InputError(f"{path} is over the limit of {limit >> 20} MiB for such a file; is it the right one?")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}); check the path and its permissions") from None


def read_text(path: Path, limit: int = MAX_TABLE_BYTES) -> str:
    """Return a file's text with Unix line ends, from UTF-8, UTF-16, UTF-32 or a Windows code page."""
    data = read_bytes(path, limit)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")  # which code page it was can matter only in comments
    text = text.rstrip("\0")
    if "\0" in text:
        raise WrongFormat(f"{path} is not a text file; check the path")
    if not text.isascii() or "\x1a" in text:
        text = unicodedata.normalize("NFKC", _ungrouped(text, "\u00a0\u202f")).translate(_TYPOGRAPHY)
    return re.sub(r"(?m)^```\w*$", "", re.sub(r"\r+\n|\r", "\n", text))  # the fence of a copy from a web page


def split_fields(line: str) -> list[str]:
    """Split at spaces, tabs, commas, semicolons and bars, and drop quotes and brackets. `1,5; 2,5` is two numbers."""
    words = re.findall(r"[^\s;|\"'\[\]]+", _ungrouped(line, ",") if '"' in line else line)
    if "," not in line:
        return words
    commas = [word for word in words if "," in word]
    if len(words) > 1 and all(_DECIMAL_COMMA.fullmatch(word) for word in commas):
        return [word.replace(",", ".") for word in words]
    return [field for word in words for field in word.split(",") if field]


@dataclass(frozen=True)
class Row:
    """One line of a table."""

    #: The file and line, for messages.
    where: str
    fields: list[str]

    def numbers(self, start: int = 0, stop: int | None = None) -> list[float]:
        """Return some columns, which must exist and be finite."""
        self.require(stop or start)
        return [to_number(field, self.where) for field in self.fields[start:stop]]

    def stamp_ns(self, unit_ns: int = 1_000_000_000) -> int:
        """Return the first column as nanoseconds. It counts seconds, or some other unit."""
        return to_nanoseconds(self.fields[0], self.where, unit_ns)

    def only_stamp_ns(self) -> int:
        """Return a line that is one time in seconds. With no second column to confuse, a comma is a decimal one."""
        return to_nanoseconds(".".join(self.fields), self.where)

    def require(self, columns: int) -> None:
        """Refuse a line that is too short."""
        if len(self.fields) < columns:
            raise InputError(f"{self.where} has {len(self.fields)} columns, not {columns}; repair or delete the line")


def read_rows(path: Path, limit: int = MAX_TABLE_BYTES) -> Iterator[Row]:
    """Yield a table's rows, without empty lines, comments (`#`, `%`, `//`) and the titles above the first number."""
    started = False
    for number, line in enumerate(read_text(path, limit).split("\n"), 1):
        fields = split_fields(_NOT_DATA.sub("", line))
        if fields and (started := started or _is_data(fields)):
            yield Row(f"{path} line {number}", fields)


def to_number(text: Any, where: object) -> float:
    """Return a finite number. `where` names its place in a message."""
    try:
        value = float(text)
    except (TypeError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{where}: {str(text)[:40]!r} is not a finite number; write it like -1.25")
    return value


def to_nanoseconds(text: str, where: object, unit_ns: int = 1_000_000_000) -> int:
    """Return a time without the rounding of a float, which is 200 ns for today's dates."""
    try:
        if abs(to_number(text, where)) * unit_ns < 2**63:
            return round(Decimal(text) * unit_ns)
    except InvalidOperation:
        pass
    raise InputError(f"{where}: the time {text[:40]} is out of range; check its unit")


def read_yaml(path: Path) -> dict[str, Any]:
    """Return the mapping in a YAML or JSON file. Every value is left as text, and tags are ignored."""
    return parse_yaml(read_text(path, MAX_SETTINGS_BYTES), path)


def parse_yaml(text: str, path: Path) -> dict[str, Any]:
    """Do `read_yaml`'s work on text from `path`. OpenCV's dialect and tabs are accepted."""
    indent = min(map(len, re.findall(r"(?m)^ +(?=\w)", text)), default=2)
    text = re.sub(r"(?m)^ *(%YAML|//).*$", "", text.expandtabs(indent))
    text = re.sub(r"(?m)^( *\w[\w.]*):(?=[^\s:])", r"\1: ", text)
    try:
        if _walk_yaml(text, path) > _MAX_ALIASES:
            raise InputError(f"{path} has over {_MAX_ALIASES} YAML aliases; write the values out")
        documents = [document for document in yaml.load_all(text, yaml.BaseLoader) if document]
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f"{path} line {mark.line + 1}" if mark else path
        raise WrongFormat(f"{where} is not valid YAML ({getattr(error, 'problem', 'unreadable')}); repair it") from None
    if documents and not isinstance(documents[0], dict):
        raise WrongFormat(f"{path} does not hold `key: value` lines; is it the right file?")
    return documents[0] if documents else {}


def check_depth(depth: int, where: object) -> None:
    """Refuse a level of nesting beyond the limit."""
    if depth > MAX_NESTING:
        raise InputError(f"{where} is nested deeper than the limit of {MAX_NESTING} levels; is it the right file?")


def check_yaml_depth(text: str, where: object) -> None:
    """Refuse YAML that is nested too deep, and for no other fault."""
    with suppress(yaml.YAMLError):
        _walk_yaml(text, where)


def _walk_yaml(text: str, where: object) -> int:
    """Check the nesting level by level, that of what aliases stand for too, and return how many aliases there are."""
    anchors: list[str | None] = []
    deepest, heights, aliases = [0], dict[str | None, int](), 0
    for event in yaml.parse(text, yaml.BaseLoader):
        if isinstance(event, yaml.CollectionStartEvent):
            anchors.append(event.anchor)
            deepest.append(len(anchors))
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, reached = anchors.pop(), deepest.pop()
            heights[anchor], deepest[-1] = reached - len(anchors), max(deepest[-1], reached)
        elif isinstance(event, yaml.AliasEvent):
            aliases += 1
            deepest[-1] = max(deepest[-1], len(anchors) + heights.get(event.anchor, 0))
        check_depth(deepest[-1], where)
    return aliases


def _is_data(fields: list[str]) -> bool:
    """Tell a table's first row, even with a spoilt first cell, from a title or a header."""
    numbers = sum(bool(re.fullmatch(r"[-+]?[\d.]+([eE][-+]?\d+)?|\S*\d\.(png|jpg)", field)) for field in fields)
    return bool(re.match(r"(?i)[-+]?(\.?\d|(nan|inf|n/a)$)", fields[0])) or 2 * numbers > len(fields)


def _ungrouped(text: str, marks: str) -> str:
    """Undo a spreadsheet's thousands marks in stamps. Shorter numbers could as well be neighbours in a row."""
    grouped = rf"(?<![\d.{marks}])[1-9]\d{{0,2}}([{marks}]\d{{3}}){{3,}}(?!\d)"
    return re.sub(grouped, lambda match: re.sub(r"\D", "", match[0]), text)
