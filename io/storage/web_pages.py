"""The pages of links with which web servers show a folder."""

from contextlib import suppress
from html.parser import HTMLParser
from urllib.parse import unquote, urljoin, urlsplit

_AS_BYTES = "surrogateescape"


class _Links(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.targets: list[str] = []

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self.targets += (value for name, value in attrs if (tag, name) == ("a", "href") and value)


def links_below(page_url: str, page: bytes) -> list[str]:
    """The paths of the links that lead below a page. Sort links lead to the page itself."""
    parser, own = _Links(), urlsplit(page_url)
    parser.feed(page.decode(errors="replace"))
    folder, names = unquote(own.path, errors=_AS_BYTES), set[str]()
    for target in parser.targets:
        with suppress(ValueError):
            link = urlsplit(urljoin(page_url, target))
            if link.netloc == own.netloc and (
                path := unquote(link.path, errors=_AS_BYTES)
            ).startswith(folder):
                names.add(path.removeprefix(folder).lstrip("/"))
    folders = tuple(name for name in names if name.endswith("/"))
    is_reached = (
        name for name in names if name.rstrip("/").startswith(folders) or f"{name}/" in folders
    )
    return sorted(names - {"", *is_reached})
