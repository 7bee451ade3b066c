"""Tell a file's format from its content, since names like .dat and .txt say nothing."""

import re

from bergm_jax.errors import BergmError

FORMATS = {
    "edges": "a list of ties",
    "matrix": "a matrix",
    "pajek": "in Pajek's format",
    "dl": "in UCINET's DL format",
    "graphml": "GraphML",
    "gml": "GML",
    "gexf": "GEXF",
    "r": "an R file",
}
_R = re.compile(rb"RD[XAB][23]\r?\n|[XB]\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n")
_COMMENTS = r"(?:\s|[%#][^\r\n]*+|/\*[^\r\n]*+)*+"
_TEXT_FORMATS = {
    "graphml": r"\s*<(?:\?xml|!--|!doctype|(?:\w+:)?(?:graphml|gexf|html)\b)",
    "pajek": r"(?:[^\r\n]*+[\r\n]++){0,30}?[ \t]*+\*[ \t]*(?:vertices|network)\b(?![,;])",
    "dl": r"\s*dl[\s,:]+(?:n[rcm]?\s*(?:=|\s\d)|format\b)",
    "gml": _COMMENTS + r'(?:\w++\s++(?:"[^"]*+"|[\d.]++)' + _COMMENTS + r"){0,9}graph\s*\[",
}
_FOREIGN = {
    r"%%matrixmarket": "a Matrix Market file. Pass scipy.io.mmread(path) to Network",
    r'\s*(?:\{\s*"|\[\s*[\[{])': "JSON. Load it with networkx or pandas, and pass that to Network",
    r"\s*(?:strict\s+)?(?:di)?graph\b[^\r\n,;{]{0,80}\s*\{": "Graphviz. Convert it with gv2gml",
    r"\s*\*(?:node|tie) data": "VNA. Export it as DL or Pajek",
    r"\s*nodedef>": "GDF. Export it as GraphML",
    r"version https://git-lfs": "a Git LFS pointer. Fetch the real file with git lfs pull",
}


def binary_format(data: bytes) -> str | None:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise BergmError("The file is an old .xls workbook, or one with a password. Save it as xlsx or CSV.")
    return "xlsx" if data.startswith(b"PK\3\4") else "r" if _R.match(data) else None


def text_format(text: str) -> str | None:
    """None for a table. All XML counts as GraphML until it is parsed."""
    start = text[:100_000]
    for pattern, mend in _FOREIGN.items():
        if re.match(pattern, start, re.IGNORECASE):
            raise BergmError(f"The file is {mend}.")
    for name, pattern in _TEXT_FORMATS.items():
        if re.match(_COMMENTS + pattern if name == "pajek" else pattern, start, re.IGNORECASE):
            return name
    return None
