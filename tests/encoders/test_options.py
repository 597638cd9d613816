import pytest
from hypothesis import given, strategies as st

from gpuqa.encoders.options import flatten_options, merge_options
from gpuqa.encoders.templates import fill_placeholders, literal, number_text

words = st.text("abc", min_size=1, max_size=2)


def test_lists_and_flags_add_up_and_the_rest_is_replaced():
    base = {"preset": "fast", "x264-params": "me=dia", "flags": "+mv4"}
    merged = merge_options(
        base, {"preset": "slow", "x264-params": "ref=1", "flags": "+qpel"}, {"x264-params": ""}
    )
    assert merged == {"preset": "slow", "x264-params": "me=dia:ref=1", "flags": "+mv4+qpel"}


@given(st.lists(st.dictionaries(words, words), max_size=4))
def test_in_a_list_the_last_layer_wins(layers):
    as_lists = [{"x264-params": ":".join(f"{k}={v}" for k, v in layer.items())} for layer in layers]
    assert flatten_options(merge_options(*as_lists)) == {k: v for layer in layers for k, v in layer.items()}


@given(st.text("{}a/ "))
def test_literal_text_survives_filling(text):
    assert fill_placeholders(f"{literal(text)} {{a}}", {"a": text}) == f"{text} {text}"


@pytest.mark.parametrize(("value", "text"), [(200.0, "200"), (1e6, "1000000"), (23.5, "23.5")])
def test_numbers_are_written_plainly(value, text):
    assert number_text(value) == text
