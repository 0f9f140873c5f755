"""The Chinese catalogues hold every text that users read, no other, and the same fields."""

import json
import re
import runpy
import string
from collections import Counter

import pytest

from support import ROOT

STRINGS = runpy.run_path(str(ROOT / "scripts" / "strings.py"))
FILES = sorted((ROOT / "resources" / "i18n" / "zh_CN").glob("*.json"))
CHINESE = re.compile("[\u4e00-\u9fff]")


@pytest.fixture(scope="module")
def templates():
    return STRINGS["templates"]()


def fields(text):
    return {parts[1:] for parts in string.Formatter().parse(text) if parts[1] is not None}


def test_no_text_is_missing(templates):
    catalogue = STRINGS["catalogue"]()
    missing = Counter(str(file.relative_to(ROOT)) for text, file in templates.items() if not catalogue.get(text))
    assert not missing, "scripts/strings.py lists them"


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_entries_are_used_and_keep_their_fields_and_ids(path, templates):
    entries = json.loads(path.read_text(encoding="utf-8"))
    assert [text for text in entries if text not in templates] == []
    assert [text for text, chinese in entries.items() if fields(text) != fields(chinese)] == []
    ids = re.compile(r"(?<![{\w])[A-Z]+(?:_[A-Z]+)+", re.ASCII)
    assert [text for text, chinese in entries.items() if any(name not in chinese for name in ids.findall(text))] == []
    sentences = [text for text in entries if len(re.findall(r"\b[a-z]{2,} ", text)) > 3]
    assert [text for text in sentences if not CHINESE.search(entries[text])] == []


def test_the_toolbox_speaks_chinese_and_keeps_its_ids(qgis):
    """Finds the texts that never went through ``tr``, and models that are older than their steps' labels."""
    from altidem.algorithms.io.system.resources import use_language

    provider = qgis.processingRegistry().providerById("altidem")

    def ids():
        return {item.id(): [p.name() for p in item.parameterDefinitions()] for item in provider.algorithms()}

    english = ids()
    use_language("zh_CN")
    try:
        provider.refreshAlgorithms()
        assert ids() == english
        texts = set()
        for item in provider.algorithms():
            texts |= {item.displayName(), item.group(), item.shortHelpString()}
            for part in (*item.parameterDefinitions(), *item.outputDefinitions()):
                texts |= {part.description(), *(part.options() if part.type() == "enum" else ())}
    finally:
        use_language("en")
        provider.refreshAlgorithms()
    assert (
        sorted(text for text in texts if re.search(r"\b[A-Za-z][a-z]{2,}\b", text) and not CHINESE.search(text)) == []
    )


def test_a_check_point_has_one_chinese_name():
    entries = STRINGS["catalogue"]()
    about_them = [chinese for text, chinese in entries.items() if re.search(r"check.?point", text, re.IGNORECASE)]
    assert about_them
    assert [chinese for chinese in about_them if "检查点" not in chinese] == []
    assert [chinese for chinese in entries.values() if re.search("(检核|校核|检验|验证|留出)点", chinese)] == []
