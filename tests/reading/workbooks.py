"""Write the same marked-up sheets in each workbook format."""

import io
import zipfile
from dataclasses import dataclass, field
from struct import pack
from typing import NamedTuple
from xml.sax.saxutils import escape, quoteattr

import xlsxwriter
import xlwt

ERRORS = {"#DIV/0!": 7, "#REF!": 23, "#N/A": 42}
PERCENT, LITERAL_PERCENT, EUROS = "0.00%", '0.00"%"', "#,##0.00 [$€]"
CODES = (PERCENT, LITERAL_PERCENT, EUROS)


class Shown(NamedTuple):
    value: float
    code: str


class Error(NamedTuple):
    text: str


class Formula(NamedTuple):
    result: float | None = None


@dataclass
class Sheet:
    """Rows and columns count from 0. A merged area is its top, left, bottom and right cell."""

    rows: list
    hidden: bool = False
    hidden_rows: list = field(default_factory=list)
    hidden_columns: list = field(default_factory=list)
    merged: list = field(default_factory=list)

    def cells(self):
        for i, row in enumerate(self.rows):
            yield from ((i, j, cell) for j, cell in enumerate(row) if cell != "")


def zipped(parts):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in parts.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return out.getvalue()


def unzipped(data):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def xlsx(sheets):
    out = io.BytesIO()
    with xlsxwriter.Workbook(out, {"in_memory": True}) as workbook:
        styles = {code: workbook.add_format({"num_format": code}) for code in CODES}
        for name, given in sheets.items():
            sheet = workbook.add_worksheet(name)
            for area in given.merged:
                sheet.merge_range(*area, "")
            for i, j, cell in given.cells():
                if isinstance(cell, Shown):
                    sheet.write(i, j, cell.value, styles[cell.code])
                elif isinstance(cell, Error | Formula):
                    sheet.write_formula(i, j, "=1/50", None, cell[0] or 0)
                else:
                    sheet.write(i, j, cell)
            for row in given.hidden_rows:
                sheet.set_row(row, options={"hidden": True})
            for column in given.hidden_columns:
                sheet.set_column(column, column, options={"hidden": True})
            if given.hidden:
                sheet.hide()
            else:
                sheet.activate()
    parts = unzipped(out.getvalue())
    del parts["docProps/core.xml"]  # it holds the time
    return zipped(parts)


def xls(sheets):
    """xlwt stores no results of formulas."""
    out, workbook = io.BytesIO(), xlwt.Workbook()
    styles = {code: xlwt.easyxf(num_format_str=code) for code in CODES}
    for name, given in sheets.items():
        sheet = workbook.add_sheet(name, cell_overwrite_ok=True)
        sheet.visibility = int(given.hidden)
        for top, left, bottom, right in given.merged:
            sheet.merge(top, bottom, left, right)
        for i, j, cell in given.cells():
            if isinstance(cell, Shown):
                sheet.write(i, j, cell.value, styles[cell.code])
            elif isinstance(cell, Error):
                sheet.row(i).set_cell_error(j, ERRORS[cell.text])
            else:
                sheet.write(i, j, xlwt.Formula("1/50") if isinstance(cell, Formula) else cell)
        for row in given.hidden_rows:
            sheet.row(row).hidden = True
        for column in given.hidden_columns:
            sheet.col(column).hidden = True
    workbook.save(out)
    return out.getvalue()


def _record(kind, body=b""):
    def seven_bits(number):
        return bytes([number]) if number < 128 else bytes([number & 127 | 128, number >> 7])

    return seven_bits(kind) + seven_bits(len(body)) + body


def _wide(text):
    return pack("<I", len(text)) + text.encode("utf-16-le")


def _xlsb_cell(column, cell):
    start = pack("<II", column, 1 + CODES.index(cell.code) if isinstance(cell, Shown) else 0)
    if isinstance(cell, str):
        return _record(6, start + _wide(cell))
    if isinstance(cell, Error):
        return _record(3, start + bytes([ERRORS[cell.text]]))
    if isinstance(cell, Formula):
        return _record(9, start + pack("<dHIBHI", cell.result or 0, 0, 3, 0x1E, 1, 0))
    return _record(5, start + pack("<d", cell.value if isinstance(cell, Shown) else cell))


def _xlsb_sheet(sheet):
    size = pack("<4I", 0, max(len(sheet.rows) - 1, 0), 0, max(map(len, [[0], *sheet.rows])) - 1)
    records = [_record(129), _record(148, size), _record(390)]
    records += [_record(60, pack("<4IH", at, at, 2300, 0, 1)) for at in sheet.hidden_columns]
    records += [_record(391), _record(145)]
    for i, row in enumerate(sheet.rows):
        flags = 0x10 * (i in sheet.hidden_rows)
        records.append(_record(0, pack("<IIHBBBI", i, 0, 300, 0, flags, 0, 0)))
        records += [_xlsb_cell(j, cell) for j, cell in enumerate(row) if cell != ""]
    records += [_record(146), _record(177, pack("<I", len(sheet.merged)))]
    records += [_record(176, pack("<4I", a[0], a[2], a[1], a[3])) for a in sheet.merged]
    return b"".join([*records, _record(178), _record(130)])


def _relations(targets):
    base = "http://schemas.openxmlformats.org"
    listed = "".join(
        f'<Relationship Id="rId{at}" Type="{base}/officeDocument/2006/relationships/{kind}" '
        f'Target="{target}"/>'
        for at, (target, kind) in enumerate(targets.items())
    )
    return f'<Relationships xmlns="{base}/package/2006/relationships">{listed}</Relationships>'


def xlsb(sheets):
    """As [MS-XLSB] defines it, since no library writes one. It asks to be calculated."""
    listed = b"".join(
        _record(156, pack("<II", sheet.hidden, at + 1) + _wide(f"rId{at}") + _wide(name))
        for at, (name, sheet) in enumerate(sheets.items())
    )
    book = _record(153, bytes(12)) + _record(143) + listed + _record(144)
    book += _record(157, pack("<IIIdIH", 0, 1, 100, 0.001, 1, 0x6B))
    styles = [_record(278), _record(615, pack("<I", len(CODES)))]
    styles += [_record(44, pack("<H", 164 + at) + _wide(code)) for at, code in enumerate(CODES)]
    styles += [_record(616), _record(617, pack("<I", 1 + len(CODES)))]
    styles += [_record(47, pack("<HH12x", 0, n)) for n in (0, *range(164, 164 + len(CODES)))]
    parts = {f"worksheets/sheet{at}.bin": _xlsb_sheet(s) for at, s in enumerate(sheets.values())}
    related = dict.fromkeys(parts, "worksheet") | {"styles.bin": "styles"}
    return zipped(
        {
            "[Content_Types].xml": (
                '<Types xmlns="http://schemas.openxmlformats.org/package/2006/content-types">'
                '<Default Extension="bin" '
                'ContentType="application/vnd.ms-excel.sheet.binary.macroEnabled.main"/></Types>'
            ),
            "_rels/.rels": _relations({"xl/workbook.bin": "officeDocument"}),
            "xl/workbook.bin": _record(131) + book + _record(132),
            "xl/_rels/workbook.bin.rels": _relations(related),
            "xl/styles.bin": b"".join([*styles, _record(618), _record(279)]),
            **{f"xl/{name}": data for name, data in parts.items()},
        }
    )


_ODS_SPACES = {name: name for name in ("office", "table", "text", "style")} | {
    "number": "datastyle"
}
_ODS_STYLES = """<office:automatic-styles>
<style:style style:name="hidden" style:family="table">
<style:table-properties table:display="false"/></style:style>
<number:percentage-style style:name="N0"><number:number number:decimal-places="2"/>
<number:text>%</number:text></number:percentage-style>
<number:number-style style:name="N1"><number:number number:decimal-places="2"/>
<number:text>%</number:text></number:number-style>
<number:currency-style style:name="N2">
<number:number number:decimal-places="2" number:grouping="true"/><number:text> </number:text>
<number:currency-symbol>€</number:currency-symbol></number:currency-style>
<style:style style:name="c0" style:family="table-cell" style:data-style-name="N0"/>
<style:style style:name="c1" style:family="table-cell" style:data-style-name="N1"/>
<style:style style:name="c2" style:family="table-cell" style:data-style-name="N2"/>
</office:automatic-styles>"""


def _ods_cell(cell, spans):
    said, shown = "", ""
    if isinstance(cell, Shown):
        at = CODES.index(cell.code)
        kind = ("percentage", "float", "currency")[at]
        said = f'table:style-name="c{at}" office:value-type="{kind}" office:value="{cell.value}"'
    elif isinstance(cell, Error):
        said = 'table:formula="of:=1/0" office:value-type="string" office:string-value=""'
        shown = cell.text
    elif isinstance(cell, Formula):
        said = 'table:formula="of:=1/50"'
        if cell.result is not None:
            said += f' office:value-type="float" office:value="{cell.result}"'
            shown = str(cell.result)
    elif not isinstance(cell, str):
        said = f'office:value-type="float" office:value="{cell}"'
    elif cell:
        said, shown = 'office:value-type="string"', cell
    text = f"<text:p>{escape(shown)}</text:p>" if shown else ""
    return f"<table:table-cell {said}{spans}>{text}</table:table-cell>"


def _ods_sheet(name, sheet):
    hide, style = ' table:visibility="collapse"', ' table:style-name="hidden"' * sheet.hidden
    spans = {
        (top, left): f' table:number-rows-spanned="{bottom - top + 1}"'
        f' table:number-columns-spanned="{right - left + 1}"'
        for top, left, bottom, right in sheet.merged
    }
    columns = "".join(
        f"<table:table-column{hide * (at in sheet.hidden_columns)}/>"
        for at in range(max(map(len, [[0], *sheet.rows])))
    )
    rows = "".join(
        f"<table:table-row{hide * (i in sheet.hidden_rows)}>"
        + "".join(_ods_cell(cell, spans.get((i, j), "")) for j, cell in enumerate(row or [""]))
        + "</table:table-row>"
        for i, row in enumerate(sheet.rows)
    )
    return f"<table:table table:name={quoteattr(name)}{style}>{columns}{rows}</table:table>"


def ods(sheets):
    urn, kind = "urn:oasis:names:tc:opendocument:xmlns", "application/vnd.oasis.opendocument"
    spaces = " ".join(f'xmlns:{short}="{urn}:{name}:1.0"' for short, name in _ODS_SPACES.items())
    tables = "".join(_ods_sheet(name, sheet) for name, sheet in sheets.items())
    return zipped(
        {
            "mimetype": f"{kind}.spreadsheet",
            "META-INF/manifest.xml": f'<manifest:manifest xmlns:manifest="{urn}:manifest:1.0"/>',
            "content.xml": f"<office:document-content {spaces}>{_ODS_STYLES}<office:body>"
            f"<office:spreadsheet>{tables}</office:spreadsheet></office:body>"
            "</office:document-content>",
        }
    )


WRITERS = {"xlsx": xlsx, "xls": xls, "xlsb": xlsb, "ods": ods}
