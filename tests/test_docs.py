"""The code in the README and the guides runs, and every public name is documented."""

import inspect
import re
from pathlib import Path

import pytest

import sklearn_sketch

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if BLOCK.search(page.read_text(encoding="utf-8"))
]


def public_objects():
    for name in set(sklearn_sketch.__all__) - {"__version__"}:
        found = getattr(sklearn_sketch, name)
        members = found.__all__ if inspect.ismodule(found) else []
        yield from [getattr(found, member) for member in members] or [found]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_on_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for code in BLOCK.findall(page.read_text(encoding="utf-8")):
        exec(compile(code, page.name, "exec"), namespace)
    assert len(namespace) > 2


@pytest.mark.parametrize(
    "public",
    sorted(set(public_objects()), key=lambda o: o.__name__),
    ids=lambda o: o.__name__,
)
def test_a_public_name_is_listed_with_an_example_and_its_parameters(public):
    listing = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert re.search(rf"^   (\w+\.)?{public.__name__}$", listing, re.MULTILINE)
    assert ">>>" in public.__doc__
    if "Parameters\n" in public.__doc__:
        documented = " ".join(
            re.findall(r"^\s*(\w[\w, ]*) :", public.__doc__, re.MULTILINE)
        )
        assert set(inspect.signature(public).parameters) <= set(
            re.findall(r"\w+", documented)
        )
