import pytest

from linegate.parse import Checksum, Header, Length, ParseGraph, Parser

BYTE = Header({"value": 8})


def graph(names, *links):
    result = ParseGraph()
    for name in names:
        result.add(name, BYTE)
    for source, target in links:
        result.link(source, target)
    return result


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Header({"a": 3}), "whole bytes"),
        (lambda: Header({"offset": 8}), "rename that field"),
        (lambda: Header({"a": 8}, length=Length("b")), "no field 'b'"),
        (lambda: Header({"a": 8}, length=Length("a", unit=3)), "power of two"),
        (lambda: Header({"checksum": 8}, checksum=Checksum()), "16 bits wide"),
        (
            lambda: Header({"checksum": 16, "n": 8}, length=Length("n"), checksum=Checksum()),
            "byte 0",
        ),
        (lambda: graph("aa"), "already has a header 'a'"),
        (lambda: graph("a", "ab"), "no header 'b'"),
        (lambda: Parser(graph("abc", "ab", "bc", "cb")), "has a loop"),
        (lambda: Parser(graph("ab")), "No edge leads to the header 'b'"),
        (lambda: Parser(graph("ab", "ab"), window=1), "'b' can never fit a window of 1"),
        (lambda: Parser(graph(["length"])), "rename that header"),
    ],
)
def test_a_bad_declaration_is_explained(make, message):
    with pytest.raises(ValueError, match=message):
        make()
