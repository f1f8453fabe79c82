"""A hook of MkDocs that makes the README the home page of the site."""

from pathlib import Path

README = Path(__file__).parent.parent / "README.md"


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri != "index.md":
        return markdown
    return README.read_text(encoding="utf-8").replace("](docs/", "](")
