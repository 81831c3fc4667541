import importlib
import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGE = (ROOT / "docs/library.md").read_text()


def test_the_example_prints_what_the_page_says(capsys):
    exec(re.search(r"```python\n(.*?)```", PAGE, re.S)[1], {})
    assert capsys.readouterr().out.strip() == re.search(r"It prints `(.*?)`", PAGE)[1]


def test_the_public_names_exist():
    rows = re.findall(r"^\| `(vo_ros[\w.]+)` \| (.*?) \|", PAGE, re.M)
    assert len(rows) >= 8
    for module, names in rows:
        for name in re.findall(r"`(\w+)`", names):
            assert hasattr(importlib.import_module(module), name), f"{module}.{name}"
