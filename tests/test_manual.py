"""The code in the manual runs, and the reference is complete."""

import re
from pathlib import Path

import pages
import pytest

import mfuq_ot as mf

ROOT = Path(__file__).parent.parent
HEAVY = {"battery.md"}  # `make battery` runs it
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
    if "```python" in page.read_text() and page.name not in HEAVY
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_in_the_manual_runs(page, tmp_path):
    text = page.read_text()
    printed = pages.run(text, tmp_path)
    assert len(printed) == text.count("```python")
    for block, output in zip(pages.BLOCK.finditer(text), printed):
        assert output or not block["output"]
    for picture in re.findall(r'save(?:fig)?\("([\w-]+\.png)"', text):
        assert (tmp_path / picture).exists()
        assert f"pictures/{picture})" in text


def test_the_reference_lists_every_public_name():
    reference = "".join(page.read_text() for page in (ROOT / "docs" / "api").iterdir())
    listed = set(re.findall(r"^::: mfuq_ot\.(\w+)$", reference, re.MULTILINE))
    assert listed == {*mf.__all__, "openturns", "chaospy", "plot", "problems"}
