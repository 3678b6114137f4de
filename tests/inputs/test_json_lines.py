import pytest

from grayalp._errors import UsageError
from grayalp._read import Dropped, limits
from inputs.counting import count, early_refusal, refusal, tally


def test_each_value_is_spelled_on_its_own(write):
    values = [
        "7",
        '"7"',
        '"\\u0037"',
        '"007"',
        "true",
        '"true"',
        "-0",
        "9" * 30,
        '"\\ud83d\\ude00"',
    ]
    path = write("a.jsonl", "".join(f'{{"k": {value}}}\n' for value in values))
    expected = {b"7": 3, b"007": 1, b"true": 2, b"0": 1, b"9" * 30: 1, "😀".encode(): 1}
    assert count(path, key="k") == expected


def test_null_empty_and_absent_fields(write):
    path = write("a.jsonl", '{"k":null}\n{"k":""}\n{}\n{"x":{"k":1}}\n{"k":"a","x":NaN}\n')
    assert tally(path, key="k") == ({b"a": 1}, Dropped(no_key=4))


def test_nested_fields(write):
    lines = [
        '{"page": {"id": 1, "url": "a"}, "url": "no"}',
        '{"page.url": "a"}',
        '{"p\\u0061ge": {"url": "b", "x": {"url": "no"}}}',
        '{"page": [{"url": "no"}]}',
        '{"page": null}',
    ]
    found = tally(write("a.jsonl", "\n".join(lines)), key="page.url")
    assert found == ({b"a": 2, b"b": 1}, Dropped(no_key=2))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('{"k": "b"', "not one whole JSON object"),
        ('{"k": "b', "not one whole JSON object"),
        ('{"x":', "not one whole JSON object"),
        ('{"k": "b"}{"k": "b"}', "not one whole JSON object"),
        ('{"k": "b",}', "not one whole JSON object"),
        ('{"k": 007}', "not one whole JSON object"),
        ('"b"', "not one whole JSON object"),
        ('{"k": 1.0}', "floating-point"),
        ('{"k": ["b"]}', "an array"),
        ('{"k": "b", "k": "c"}', "twice"),
        ('{"k": "\\ud83d"}', "surrogate"),
        pytest.param('{"x":' + "[" * 100_000, "512 levels", id="deep"),
    ],
)
def test_a_bad_line_leaves_its_neighbours_alone(write, line, cause):
    path = write("a.jsonl", f'{{"k": "a"}}\n{line}\n{{"k": "a"}}\n')
    message = refusal(path, key="k")
    assert message.startswith(f"{path}, line 2: ")
    assert cause in message
    assert tally(path, key="k", on_bad_row="skip") == ({b"a": 2}, Dropped(bad_rows=1))


def test_the_deepest_line(write):
    inner = "[" * (limits.JSON_DEPTH - 1) + "]" * (limits.JSON_DEPTH - 1)
    assert count(write("a.jsonl", f'{{"x":{inner},"k":1}}'), key="k") == {b"1": 1}


def test_counts_and_units(write):
    path = write("a.jsonl", '{"k":"a","u":7,"n":2.0}\n{"n":"3","u":"7","k":"a"}\n')
    assert count(path, key="k", privacy_unit="u", count_column="n") == {(b"7", b"a"): 5}


def test_a_field_that_no_line_has_is_refused(write):
    path = write("a.jsonl", '{"page": {"url": "a"}, "id": 1}\n')
    assert "Did you mean 'page.url'?" in early_refusal(path, key="page.uri")
    assert "'page.url', 'id'" in early_refusal(path, error=UsageError)


def test_a_field_that_comes_late_is_found(write):
    paths = write("a.jsonl", '{"x":1}\n' * 400_000), write("b.jsonl", '{"k":"a"}')
    assert tally(*paths, key="k") == ({b"a": 1}, Dropped(no_key=400_000))


@pytest.mark.parametrize("text", ['[{"k":1}]', '[\n{"k":1},\n{"k":2}\n]', '{\n "k": 1\n}'])
def test_one_json_document(write, text):
    assert "not JSON Lines" in early_refusal(write("a.json", text), key="k", on_bad_row="skip")
