"""Builds that the classifier's tests share, and a short way to write rules."""

import functools
import re

from linegate_tables import find_design

CLASSIFIER = find_design("classifier")
build = functools.cache(CLASSIFIER.build)

NARROW = {"width": 64, "rules": 144}
TREE = {"engine": "tree"}
SHORT_CUT = {"engine": "tree", "shortcut": "bloom"}


def spelt_out(text):
    text = re.sub(r"^\s*F ", "tc filter add dev port0 ingress ", text, flags=re.M)
    return re.sub(r"\bTO (\w+)", r"action mirred egress redirect dev \1", text)


def compile_rules(folder, text, **options):
    (folder / "rules.tc").write_text(spelt_out(text))
    return CLASSIFIER.compile(folder / "rules.tc", None, options)


def copies(outcome):
    return [(copy.port, copy.data) for copy in outcome.copies]


def ports(outcome):
    return [copy.port for copy in outcome.copies]
