"""A MkDocs hook that fits pages written for the repository to the site.

The README becomes the home page, and links to it or into models/ lead to the site's own pages.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[2]
FENCED = re.compile(r"(^```.*?^```$)", re.MULTILINE | re.DOTALL)
LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+(?=[)#])")


def on_config(config: MkDocsConfig) -> None:
    """List the reference's pages in the order in which its index links to them."""
    folder = ROOT / "docs" / "reference"
    index = folder / "index.md"
    linked = LINK.findall(index.read_text(encoding="utf-8")) if index.exists() else []
    present = sorted(path.name for path in folder.glob("*.md"))
    names = [name for name in dict.fromkeys(["index.md", *linked, *present]) if name in present]
    section = next(entry for entry in config.nav if "Reference" in entry)
    section["Reference"] = [f"reference/{name}" for name in names]


def on_files(files: Files, config: MkDocsConfig) -> None:
    files.append(File.generated(config, "index.md", abs_src_path=str(ROOT / "README.md")))


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    parts = FENCED.split(markdown)
    parts[::2] = [with_plain_bars(relinked(prose, page.file.src_uri)) for prose in parts[::2]]
    return "".join(parts)


def relinked(text: str, page: str) -> str:
    here = posixpath.dirname(page)
    in_repository = "" if page == "index.md" else posixpath.join("docs", here)

    def replacement(link: re.Match) -> str:
        target = site_path(posixpath.normpath(posixpath.join(in_repository, link[0])))
        return posixpath.relpath(target, here or ".") if target else link[0]

    return LINK.sub(replacement, text)


def site_path(path: str) -> str | None:
    """The page for a file of the repository. A link to any other fails the strict build."""
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    if program := re.fullmatch(r"models/(\w+)\.py", path):
        return f"gallery/{program[1]}.md"
    return {"README.md": "index.md", "models": "gallery/index.md"}.get(path)


def with_plain_bars(text: str) -> str:
    """In a table, GitHub needs a bar in code to be escaped, and MkDocs would show the backslash."""
    return re.sub(r"`[^`]*`", lambda code: code[0].replace(r"\|", "|"), text)
