"""XML with line numbers, and without entities or namespaces."""

from typing import Any, cast
from xml.etree import ElementTree
from xml.parsers import expat

from ..request import Request


class Element(ElementTree.Element):
    """An element that knows its line."""

    line: int

    def every(self, path: str) -> list["Element"]:
        return cast(list[Element], self.findall(path))

    def required(self, attribute: str, request: Request) -> str:
        value = self.get(attribute)
        if value is None:
            raise request.error(f"This <{self.tag}> has no {attribute!r}. Add one.", self.line)
        return value.strip()


def guarded_parser(request: Request, encoding: str | None = None) -> Any:
    """An expat parser that stops at the first entity. Expat itself never fetches anything."""
    parser = expat.ParserCreate(encoding)

    def refuse(name: str, *details: Any) -> None:
        message = f"The XML entity {name!r} is never expanded. Write its value in its place."
        raise request.error(message, parser.CurrentLineNumber)

    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse
    return parser


def parse_graph(text: bytes, root_tag: str, request: Request) -> tuple[Element, Element]:
    """Return the root of a document and its one <graph>."""
    parser = guarded_parser(request, "utf-8")
    builder = ElementTree.TreeBuilder(element_factory=Element)
    # Expat allows nothing before the declaration.
    document = text.lstrip()
    lines_skipped = text.count(b"\n", 0, len(text) - len(document))

    def start(tag: str, attributes: dict[str, str]) -> None:
        element = cast(Element, builder.start(tag.rpartition(":")[2], attributes))
        element.line = parser.CurrentLineNumber + lines_skipped

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda tag: builder.end(tag.rpartition(":")[2])
    parser.CharacterDataHandler = builder.data
    try:
        parser.Parse(document, True)
    except expat.ExpatError as error:
        cause = f"This is no valid XML ({expat.ErrorString(error.code)})"
        raise request.damaged(cause, error.lineno + lines_skipped) from None
    root = cast(Element, builder.close())
    graphs = root.every("graph") if root.tag == root_tag else []
    if len(graphs) != 1:
        message = f"The file holds {len(graphs)} graphs in a <{root_tag}>. Save one to a file."
        raise request.error(message, [root, *graphs][-1].line)
    return root, graphs[0]
