import pytest

from otfs_model import InputError
from otfs_model.study.lists import parse_list, parse_numbers


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("10:2:14", [10, 12, 14]),
        ("10:4:15", [10, 14]),
        ("3:5", [3, 4, 5]),
        ("7:1:7", [7]),
        ("0.1:0.1:0.3", [0.1, 0.2, 0.3]),
        ("-4:2:0, 7.5", [-4, -2, 0, 7.5]),
        ("rect,ideal", ["rect", "ideal"]),
        ("true,false", [True, False]),
    ],
)
def test_lists_and_ranges(text, values):
    assert parse_list("it", text) == values


@pytest.mark.parametrize(
    "text",
    ["", "1,,2", "20:2:10", "20:-2:10", "1:0:5", "1:2:3:4", "1::3", "a:b", "0:nan:1", "0:inf",
     "0:1e-9:100", "0:1e-999999:1", "nan", "inf", "ten", "true", "9" * 400, "0:9000,0:9000"],
)  # fmt: skip
def test_anything_else_is_refused_by_name(text):
    with pytest.raises(InputError, match=r"^--snr "):
        parse_numbers("--snr", text)
