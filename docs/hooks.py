"""MkDocs hooks. The pages read well in the repository, and the site needs no network."""

import html
import json
import posixpath
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[1]
# Pages from outside docs/: each one's path in the repository, and in the site.
OUTSIDE = {name: name for name in ("CONTRIBUTING.md", "notebooks/README.md")} | {
    f"notebooks/{path.name}": f"notebooks/{path.stem}.md" for path in ROOT.glob("notebooks/*.ipynb")
}
LINK = re.compile(r"\[([^\[\]]*)\]\(([\w./-]+)(#[\w-]+)?\)")
MATH = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)
# A page that is opened as a file may neither fetch the search's index nor load its worker.
OFFLINE_WORKER = """if (location.protocol === "file:") {
  const script = URL.createObjectURL(new Blob([%s]));
  window.Worker = class extends Worker { constructor() { super(script); } };
}
"""


def on_files(files: Files, config: MkDocsConfig) -> None:
    for source, uri in OUTSIDE.items():
        text = (ROOT / source).read_text("utf-8")
        content = _notebook(text) if source.endswith(".ipynb") else text
        files.append(File.generated(config, uri, content=content))


def _notebook(text: str) -> str:
    cells = ((cell["cell_type"], "".join(cell["source"])) for cell in json.loads(text)["cells"])
    return "\n\n".join(
        f"```python\n{body}\n```" if kind == "code" else body for kind, body in cells
    )


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    folder = posixpath.dirname(page.file.src_uri)
    home = folder if page.file.src_uri in OUTSIDE.values() else f"docs/{folder}"

    def relink(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(home, link[2]))
        if target in OUTSIDE or target.startswith("docs/"):
            uri = OUTSIDE.get(target, target.removeprefix("docs/"))
            return f"[{link[1]}]({posixpath.relpath(uri, folder or '.')}{link[3] or ''})"
        return link[1] if (ROOT / target).exists() else link[0]  # source code is not in the site

    return re.sub(r"```math\n(.*?)```", r"$$\n\1$$", LINK.sub(relink, markdown), flags=re.S)


def on_page_content(content: str, **_: object) -> str:
    return MATH.sub(_mathml, content)


def _mathml(found: re.Match[str]) -> str:
    latex = html.unescape(found[2]).replace("{aligned}", "{align*}")
    mathml = convert(latex, display="block" if found[1] == "div" else "inline")
    if unknown := re.search(r"\\[a-zA-Z]+", mathml):
        raise ValueError(f"{unknown[0]} has no MathML form, in {latex}")
    return f'<{found[1]} class="math">{mathml}</{found[1]}>'


def on_post_build(config: MkDocsConfig) -> None:
    site = Path(config.site_dir)
    index = (site / "search/search_index.json").read_text("utf-8")
    (site / "search/search_index.js").write_text(f"var __index = {index}", "utf-8")
    (worker,) = site.glob("assets/javascripts/workers/search.*.js")
    script = OFFLINE_WORKER % json.dumps(worker.read_text("utf-8"))
    (site / "search/offline.js").write_text(script, "utf-8")
