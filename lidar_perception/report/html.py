"""Pages without scripts, which need no network. Every text is escaped here."""

from collections.abc import Iterable
from html import escape
from pathlib import Path

_HEAD = """<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
<link rel="icon" href="data:,"><style>
body { font: 15px/1.5 system-ui, sans-serif; color: #1d2330; max-width: 1500px; margin: 2em auto; padding: 0 1em; }
h1, h2, td { overflow-wrap: anywhere; } h2 { font-size: 1.1em; margin: 1.4em 0 .3em; }
td, th { padding: .1em 1.2em .1em 0; vertical-align: top; text-align: left; } td:last-child { min-width: 5em; }
.pair { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(420px, 100%), 1fr)); gap: .3em 1em; }
img { width: 100%; } svg { width: 100%; max-width: 480px; font-size: 12px; }
figure { margin: 0 0 1em; } figcaption, small { color: #5a6275; }
i { display: inline-block; width: .9em; height: .9em; margin-right: .5em; }
#verdicts { padding: 0; list-style: none; overflow-wrap: anywhere; }
#verdicts li { margin: .3em 0; padding: .4em .8em; border-left: 4px solid #d98a00; background: #fff6e0; }
#verdicts .right { border-color: #2a8a4a; background: #e6f5ea; }
#verdicts .wrong { border-color: #ca2430; background: #fde8e8; font-weight: 600; }
</style>"""


def write_page(path: Path, title: str, parts: Iterable[str]) -> None:
    """Write a page with that title. Its `parts` are markup, and so are not escaped."""
    lines = _HEAD, f"<title>{escape(title)}</title></head><body><h1>{escape(title)}</h1>", *parts, "</body></html>\n"
    path.write_text("\n".join(lines), encoding="utf-8", errors="replace")


def table(rows: Iterable[Iterable[object]], header: Iterable[str] = ()) -> str:
    """A table's markup. A cell that is None shows a dash."""
    body = "".join(_row("td", cells) for cells in rows)
    return f"<table>{_row('th', header)}{body}</table>"


def figure(caption: str, content: str) -> str:
    """A figure's markup. Its `content` is markup too, and so is not escaped."""
    return f"<figure>{content}<figcaption>{escape(caption)}</figcaption></figure>"


def _row(tag: str, cells: Iterable[object]) -> str:
    texts = ("-" if cell is None else str(cell) for cell in cells)
    return "<tr>" + "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts) + "</tr>"
