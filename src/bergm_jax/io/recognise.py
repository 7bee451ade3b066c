"""Tell a file's format from its content, since names like .dat and .txt say nothing."""

import re

from bergm_jax.errors import BergmError

FORMATS = {
    "edges": "a list of ties",
    "matrix": "a matrix",
    "nominations": "a nomination list",
    "pajek": "in Pajek's format",
    "dl": "in UCINET's DL format",
    "graphml": "GraphML",
    "gml": "GML",
    "gexf": "GEXF",
    "r": "an R file",
    "mtx": "in the Matrix Market format",
    "konect": "in KONECT's format",
}
SHAPES = ("edges", "matrix", "nominations")  # those that a table may have
_BINARY_FORMATS = {
    "xlsx": rb"PK\x03\x04",
    "r": rb"RD[XAB][23]\r?\n|[XB]\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01\x00",
    "SPSS": rb"\$FL[23]",
    "ucinet": rb"\x05(?:V6\d{3}|DATE:)",
}
_COMMENTS = r"(?:\s|[%#][^\r\n]*+|/\*[^\r\n]*+)*+"
KONECT = r"\s*%[ \t]*(?:bip|sym|asym)(?:[ \t]+[\w-]+){0,2}[ \t,;]*[\r\n]"
_TEXT_FORMATS = {
    "mtx": r"\s*%+\s*matrixmarket\b",
    "konect": KONECT,
    "graphml": r"\s*<(?:\?xml|!--|!doctype|(?:\w+:)?(?:graphml|gexf|html)\b)",
    "pajek": r"(?:[^\r\n]*+[\r\n]++){0,30}?[ \t]*+\*[ \t]*(?:vertices|network)\b(?![,;])",
    "dl": r"\s*dl[\s,:]+(?:n[rcm]?\s*(?:=|\s\d)|format\b)",
    "gml": _COMMENTS + r'(?:\w++\s++(?:"[^"]*+"|[\d.]++)' + _COMMENTS + r"){0,9}graph\s*\[",
}
_FOREIGN = {
    r'\s*(?:\{\s*"|\[\s*[\[{])': "JSON. Load it with networkx or pandas, and pass that to Network",
    r"\s*(?:strict\s+)?(?:di)?graph\b[^\r\n,;{]{0,80}\s*\{": "Graphviz. Convert it with gv2gml",
    r"\s*\*(?:node|tie) data": "VNA. Export it as DL or Pajek",
    r"\s*nodedef>": "GDF. Export it as GraphML",
    r"version https://git-lfs": "a Git LFS pointer. Fetch the real file with git lfs pull",
}


def binary_format(data: bytes) -> str | None:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise BergmError("The file is an old .xls workbook, or one with a password. Save it as xlsx or CSV.")
    return next((name for name, start in _BINARY_FORMATS.items() if re.match(start, data)), None)


def text_format(text: str) -> str | None:
    """None for a table. All XML counts as GraphML until it is parsed."""
    start = text[:100_000]
    for pattern, remedy in _FOREIGN.items():
        if re.match(pattern, start, re.IGNORECASE):
            raise BergmError(f"The file is {remedy}.")
    for name, pattern in _TEXT_FORMATS.items():
        if re.match(_COMMENTS + pattern if name == "pajek" else pattern, start, re.IGNORECASE):
            return name
    return None
