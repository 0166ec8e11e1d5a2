"""Sound files of every format, and seeded ways to damage them."""

import gzip
import io
import re
import struct
from functools import cache

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as parquet

from tests.reading.workbooks import (
    EUROS,
    PERCENT,
    WRITERS,
    Error,
    Formula,
    Sheet,
    Shown,
    unzipped,
    zipped,
)

TEXT = """Loan book, in EUR thousands

id,sector,exposure,PD (%),lgd,maturity
Müller,Cars,"1,200.5",2,45%,2031-06-30
"B, ""the"" firm",Cars,50,0.5,40%,3
C,Retail,25,1.5,60%,18M
Total,,"1,275.5",,,
Source: ledger
"""
LINKS = [["firm", "depends_on", "share"], ["B", "A", 0.5]]
NUMBERS = [b"0", b"-1", b"", b"x", b"1.5", b"1e999", b"65536", b"1048577", b"4294967295", b"9" * 25]
WORDS = [*NUMBERS, b"A0", b"XFD1048576", b"B2:A1", b"A1:ZZZZZZ9", b"e", b"s", b"d", b"null", b"[]"]
MARKS = [b'"', b",", b";", b"\t", b"\n", b"\r", b"\0", b"\xff", b"#", b"%", b"<", b"&", b"sep=;\n"]
SIZES = [0, 1, 0x7F, 0xFF, 0xFFFF, 0xFFFFFF, 0x7FFFFFFF, 0xFFFFFFFE, 0xFFFFFFFF]


@cache
def samples():
    rows = [
        ["Loan book"],
        ["id", "sector", "exposure", "pd", "lgd", "note"],
        ["A", "Cars", Shown(100, EUROS), Shown(0.02, PERCENT), 0.4, Error("#N/A")],
        ["B", "", 50, 0.01, 0.5, Formula(2)],
        ["C", "Retail", 25, 0.03, 0.5, "late"],
    ]
    book = Sheet(rows, hidden_rows=[4], hidden_columns=[5], merged=[(2, 1, 3, 1)])
    sheets = {"Loans": book, "links": Sheet(LINKS, hidden=True)}
    frame = pd.DataFrame({"exposure": [100, 50], "pd": 0.02, "sector": pd.Categorical(["a", "b"])})
    frame = frame.assign(maturity=pd.Timestamp("2031-06-30")).rename_axis("id")
    links = "\n".join(",".join(map(str, row)) for row in LINKS).replace("B,A", "C,Müller")
    return {
        "csv": TEXT.encode(),
        "txt": TEXT.replace(",", "\t").encode("utf-16"),
        "json": frame.to_json(orient="records", date_format="iso").encode(),
        "parquet": frame.to_parquet(compression=None),
        "csv.gz": gzip.compress(TEXT.encode("cp1252"), mtime=0),
        "zip": zipped({"book.csv": TEXT, "links.csv": links, "knockon.toml": "repair = true"}),
        **{kind: write(sheets) for kind, write in WRITERS.items()},
    }


def damaged(kind, random):
    """Most damage goes inside the packing, whose checksum would catch it all."""
    data = samples()[kind]
    if random.random() < 0.2:
        return _bytes(data, random)
    if kind == "csv.gz":
        return gzip.compress(_text(gzip.decompress(data), random))
    if data.startswith(b"PK"):
        return zipped(_parts(unzipped(data), random))
    if kind == "parquet" and random.random() < 0.3:
        table = parquet.read_table(pa.BufferReader(data))
        about = {b"pandas": _text(table.schema.metadata[b"pandas"], random)}
        parquet.write_table(table.replace_schema_metadata(about), out := io.BytesIO())
        return out.getvalue()
    if kind == "xls" and random.random() < 0.2:  # the container's header and tables
        return (
            _overwritten(data[:80], random) + data[80:]
            if random.random() < 0.5
            else data[:-1024] + _overwritten(data[-1024:], random)
        )
    if kind == "xls" and random.random() < 0.8:
        start, end = data.index(b"\x09\x08\x10\x00"), data.rindex(b"\x0a\x00\x00\x00")
        return data[:start] + _overwritten(data[start:end], random) + data[end:]
    return (_bytes if kind in ("xls", "parquet") else _text)(data, random)


def _parts(parts, random):
    read = [name for name in parts if "theme" not in name and "docProps" not in name]
    name = random.choices(read, [1 + 3 * ("sheet" in n or "content" in n) for n in read])[0]
    way = random.random()
    if way < 0.05:
        del parts[name]
    elif way < 0.1:
        parts[name] = parts[random.choice(read)]
    else:
        parts[name] = (_bytes if name.endswith(".bin") else _text)(parts[name], random)
    return parts


def _overwritten(data, random):
    changed = bytearray(data)
    for _ in range(random.choice([1, 1, 2, 8])):
        at = random.randrange(len(data))
        if random.random() < 0.6:
            changed[at] ^= 1 << random.randrange(8)
        else:
            size = struct.pack("<I", random.choice(SIZES))[: random.choice([1, 2, 4])]
            changed[at : at + len(size)] = size
    return bytes(changed[: len(data)])


def _bytes(data, random):
    if not data or random.random() < 0.75:
        return data and _overwritten(data, random)
    start = random.randrange(len(data))
    end = start + random.randrange(1, 40)
    return random.choice([data[:start], data[:start] + data[end:], data[:end] + data[start:]])


def _text(data, random):
    """Drop, repeat, swap or replace its tags, lines, values and numbers."""
    for _ in range(random.choice([1, 1, 2, 4])):
        pattern, others = random.choice(
            [
                (rb"\d+", NUMBERS),
                (rb'(?<==")[^"]*|(?<=: )[^,{}]+|(?<=>)[^<]+|(?<=,)[^,\n<]*', WORDS),
                (rb"<([\w:]+)[^<>]*(?:/>|>.*?</\1>)|(?<=\n).*\n", None),
                (rb' [\w:-]+="[^"]*"|[^,\n]*,', None),
                (rb"\b", MARKS),
                (rb"(?!)", None),
            ]
        )
        start = data.find(b">", random.randrange(len(data) // 2 + 1)) + 1
        found = list(re.compile(pattern).finditer(data, start))
        if not found:
            data = _bytes(data, random)
            continue
        piece = random.choice(found)
        new = random.choice(others or [b"", piece[0] * 2, random.choice(found)[0]])
        data = data[: piece.start()] + new + data[piece.end() :]
    return data
