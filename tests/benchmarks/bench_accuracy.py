"""The figures that tests measure anyway, and hand to the fixture ``figure``. Those of several cases come as a range."""

import json
import subprocess
import sys
from xml.etree import ElementTree

from .harness import TESTS, Figure


def main(folder):
    record = folder / "tests.xml"
    options = ["-m", "figure", "--junitxml", record, "-o", "junit_family=xunit1"]
    done = subprocess.run([sys.executable, "-m", "pytest", *options], cwd=TESTS, stdout=subprocess.PIPE, text=True)
    if done.returncode:
        print(done.stdout, file=sys.stderr)
    rows = {}
    for case in ElementTree.parse(record).iter("testcase"):
        passed = case.find("failure") is None and case.find("error") is None
        figures = [json.loads(item.get("value")) for item in case.iter("property")]
        if not passed and not figures:
            yield Figure(case.get("name"), "failed", met=False)
        for what, values, form, target, met in figures:
            rows.setdefault((what, form, target), []).append((values, passed and met))
    for (what, form, target), cases in rows.items():
        values = [value for found, _ in cases for value in found]
        ends = dict.fromkeys(form.format(end(values)) for end in (min, max))
        yield Figure(what, " to ".join(ends), "", target, all(met for _, met in cases) if target else None)
