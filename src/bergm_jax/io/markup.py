"""XML as a tree without namespaces, refusing the entities by which a small file can fill memory."""

import contextlib
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from bergm_jax.errors import BergmError


def _parser() -> expat.XMLParserType:
    def check_doctype(name: str, system: str | None, public: str | None, has_declarations: int) -> None:
        if has_declarations:
            raise BergmError(
                "The XML declares its own entities or defaults, which can unpack without limit. "
                "Remove its <!DOCTYPE ...> part."
            )

    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler = check_doctype
    return parser


def parse_xml(text: str) -> Element:
    def refuse_skipped(name: str, is_parameter: int) -> None:
        raise BergmError(f"The XML uses the undefined entity &{name};. Write the character itself.")

    builder = TreeBuilder()
    parser = _parser()
    parser.buffer_text = True
    parser.StartElementHandler = lambda tag, attributes: builder.start(tag.rpartition(":")[2], attributes)
    parser.EndElementHandler = lambda tag: builder.end(tag.rpartition(":")[2])
    parser.CharacterDataHandler = builder.data
    parser.SkippedEntityHandler = refuse_skipped
    try:
        parser.Parse(text.lstrip(), True)
    except (expat.ExpatError, UnicodeError) as error:
        raise BergmError(f"The XML is damaged or cut short: {error}. Mend it or export it again.") from None
    return builder.close()


def refuse_entities(content: bytes) -> None:
    """Check a part that another library will parse, and that may be no XML at all."""

    def stop(*_: object) -> None:
        raise StopIteration  # declarations come before the first element

    parser = _parser()
    parser.StartElementHandler = stop
    with contextlib.suppress(StopIteration, expat.ExpatError):
        parser.Parse(content, True)
