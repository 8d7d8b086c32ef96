"""The code in the README and the guides prints what its comments say it does."""

import inspect
import io
import re
import tokenize
from pathlib import Path

import pytest

from .public import public_objects

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if BLOCK.search(page.read_text(encoding="utf-8"))
]
each_public_name = pytest.mark.parametrize(
    "public", public_objects(), ids=lambda public: public.__name__
)


def comments_by_line(code):
    tokens = tokenize.generate_tokens(io.StringIO(code).readline)
    return {
        t.start[0]: t.string[1:].strip() for t in tokens if t.type == tokenize.COMMENT
    }


def run_and_compare(code, namespace):
    """Run a block, and list the ways in which its comments and its output disagree.

    A `print` is followed by a comment, on its last line or the next. The comment is
    the output, and after a colon perhaps an explanation. No other holds a figure.
    """
    printed = {}

    def record(*values):
        last_line = inspect.getframeinfo(
            inspect.currentframe().f_back
        ).positions.end_lineno
        printed.setdefault(last_line, []).extend(" ".join(map(str, values)).split())

    namespace["print"] = record
    exec(compile(code, "<block>", "exec"), namespace)
    comments, faults = comments_by_line(code), []
    for line, words in printed.items():
        output = " ".join(words)
        claim = " ".join(
            comments.pop(line if line in comments else line + 1, "").split()
        )
        if claim != output and not claim.startswith(f"{output}: "):
            faults.append(f"prints {output!r}, but says {claim!r}")
    unchecked = [text for text in comments.values() if re.search(r"\d", text)]
    return faults + [f"nothing prints {text!r}" for text in unchecked]


@pytest.mark.parametrize(
    ("code", "n_faults"),
    [
        ("print(1 + 1)  # 2: the sum", 0),
        ("print(1 + 1)\n# 2", 0),
        ("print(1 + 1)  # 25", 1),
        ("print(1 + 1)", 1),
        ("total = 1 + 1  # 2", 1),
    ],
)
def test_the_comparison_finds_wrong_figures(code, n_faults):
    assert len(run_and_compare(code, {})) == n_faults


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.slow
def test_the_code_on_a_page_prints_what_it_says(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    faults = [fault for code in blocks for fault in run_and_compare(code, namespace)]
    assert not faults, "\n".join(faults)


@each_public_name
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


@each_public_name
def test_what_takes_parameters_links_to_its_guide(public):
    if "Parameters\n" in public.__doc__:
        assert ":doc:`User Guide <" in public.__doc__


def test_the_readme_names_every_estimator():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    estimators = [public for public in public_objects() if hasattr(public, "fit")]
    assert [cls for cls in estimators if f"`{cls.__name__}`" not in readme] == []
