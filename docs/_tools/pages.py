"""Run the code of the manual's pages, and write what it prints back into them.

    python docs/_tools/pages.py docs/tutorials/first-report.md ...

A page's ``python`` blocks run in order, as one script in an empty folder. A block with a title is
saved as a file of that name instead. A ``text`` block that follows a ``python`` block gets its
output, and each picture that the page saves is copied to ``docs/pictures``.
"""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

DOCS = Path(__file__).parent.parent
BLOCK = re.compile(
    r'^```python(?: title="(?P<title>[\w.]+)")?\n(?P<code>.*?)^```\n'
    r"(?P<output>\n```text\n.*?^```\n)?",
    re.DOTALL | re.MULTILINE,
)
SEPARATOR = "\f"


def script_of(text: str, *, is_separated: bool = False) -> str:
    """The page as one script. With `is_separated` it prints a `SEPARATOR` after each block."""
    parts = []
    for block in BLOCK.finditer(text):
        code = block["code"]
        if block["title"]:
            code = (
                f"with open(\"{block['title']}\", \"w\") as file:\n    file.write(r'''{code}''')\n"
            )
        parts.append(code + f"print(end={SEPARATOR!r}, flush=True)\n" * is_separated)
    return "\n".join(parts)


def run(text: str, folder: Path) -> list[str]:
    """What each block prints. A warning of ours counts as an error, unless the page catches it."""
    guard = "import warnings, mfuq_ot\nwarnings.simplefilter('error', mfuq_ot.MfuqWarning)\n"
    command = [sys.executable, "-c", guard + script_of(text, is_separated=True)]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return done.stdout.split(SEPARATOR)[:-1]


def refresh(page: Path) -> None:
    text = page.read_text()
    with tempfile.TemporaryDirectory() as folder:
        outputs = iter(run(text, Path(folder)))
        for picture in Path(folder).glob("*.png"):
            shutil.copy(picture, DOCS / "pictures")

    def with_output(block: re.Match[str]) -> str:
        printed, code = next(outputs), block[0].removesuffix(block["output"] or "")
        return f"{code}\n```text\n{printed}```\n" if block["output"] else code

    page.write_text(BLOCK.sub(with_output, text))


if __name__ == "__main__":
    for name in sys.argv[1:]:
        refresh(Path(name))
