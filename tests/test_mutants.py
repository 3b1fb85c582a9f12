"""``make mutants`` keeps up with the source."""

from .mutants import MUTANTS, ROOT


def test_each_mutant_has_one_place_and_its_tests():
    for (source, tests), mutants in MUTANTS.items():
        text = (ROOT / "gateware" / "linegate" / source).read_text()
        assert (ROOT / "tests" / "gateware" / tests).exists()
        assert [each.name for each in mutants if text.count(each.right) != 1] == []
