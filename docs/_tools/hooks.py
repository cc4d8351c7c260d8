"""For MkDocs: formulas become MathML, which needs no script, and each tutorial gets its script."""

import html
import re
import sys
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File

sys.path.insert(0, str(Path(__file__).parent))
from pages import script_of

FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files: Any, config: Any) -> None:
    for page in files.documentation_pages():
        if page.src_uri.startswith("tutorials/"):
            name = page.src_uri.removesuffix(".md") + ".py"
            files.append(File.generated(config, name, content=script_of(page.content_string)))


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    if not page.file.src_uri.startswith("tutorials/"):
        return markdown
    return (
        f"{markdown}\n[This tutorial as one script]({page.file.name}.py){{ .md-button download }}\n"
    )


def on_page_content(content: str, **_: Any) -> str:
    def rendered(formula: re.Match[str]) -> str:
        display = "block" if formula[1] == "div" else "inline"
        return str(convert(html.unescape(formula[2]), display=display))

    return FORMULA.sub(rendered, content)
