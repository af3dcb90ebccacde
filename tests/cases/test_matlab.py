"""The MATLAB subset. Expected values follow from the language's documented rules."""

import numpy as np
import pytest

from nks_cases import InputError
from nks_cases.matlab import parser
from nks_cases.matlab.interpreter import Interpreter


def evaluate(text):
    interpreter = Interpreter(text, {}, {})
    interpreter.run()
    return interpreter.variables["x"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x = [1 -2]", [[1, -2]]),
        ("x = [1 - 2, 1-2, 1 -  2]", [[-1, -1, -1]]),
        ("x = [\n1 - 2\n3 - 5\n]", [[-1], [-2]]),
        ("x = [\n1 -2\n3 +5\n]", [[1, -2], [3, 5]]),
        ("a = 2; x = [a (1) a(1) (a -1)]", [[2, 1, 2, 1]]),
        ("a = [1 2]; x = [a' a']", [[1, 1], [2, 2]]),
        ("x = [-2^2, 2^-1, 2^3^2, -2^-2]", [[-4, 0.5, 64, -0.25]]),
        ("x = 8/4/2 + 2*3 - 1 - 1", [[5]]),
        ("x = 1./[2 4].^2", [[0.25, 0.0625]]),
        ("x = [1d2 1.e1 .5 5. Inf -inf NaN]", [[100, 10, 0.5, 5, np.inf, -np.inf, np.nan]]),
        ("x = [1:3, 10:-4:1, 1+1:2+1, 5:1]", [[1, 2, 3, 10, 6, 2, 2, 3]]),
        ("x = numel(0:0.1:0.3)", [[4]]),
        ("x = 1:3 == 2", [[0, 1, 0]]),
        ("x = [1 2; 3 4] * [1; 1]", [[3], [7]]),
        ("x = true + true", [[2]]),
        ("x = [1 | 0 & 0, ~1 == 0, 0 && missing, 1 || missing]", [[1, 1, 0, 1]]),
        ("a = [1 2; 3 4]; x = [a(2) a(end) a(end, 1) a(:)']", [[3, 4, 3, 1, 3, 2, 4]]),
        ("a = [1 2; 3 4]; x = a(a > 1)", [[3], [2], [4]]),
        ("a = [5 6 7]; x = a([3; 1])", [[7, 5]]),
        ("a = [5 6 7]; b = [1 2]; x = a(min(end, b(end)))", [[6]]),
        ("x = [1 2; 3 4]; x(x(:, 1) == 3, :) = 0", [[1, 2], [0, 0]]),
        ("x = [1 2]; x(end+1, :) = [3; 4]; x(1, 3) = 9", [[1, 2, 9], [3, 4, 0]]),
        ("x = []; x(:, 1) = [1; 2]; x(3) = 7", [[1], [2], [7]]),
        ("x = [1 2 3; 4 5 6]; x(1, :) = []; x(:, 2) = []", [[4, 6]]),
        ("x = [1 2]; x(find(x > 5)) = 0; x([]) = []", [[1, 2]]),
        ("x = [1 2 3]; x(:, [3 2 1]) = x", [[3, 2, 1]]),
        ("x = [1 2]; y = x; y(1) = 9", [[1, 2]]),
        ("s.a.b = [1 2]; t = s; t.a.b(1) = 9; x = s.a.b", [[1, 2]]),
        ("c = {'a', 2}; c{3} = 5; x = c{2} + c{end}", [[7]]),
        ("[~, x] = size(zeros(2, 5))", [[5]]),
        ("x = round([0.5 2.5 -2.5 0.49999999999999994])", [[1, 3, -3, 0]]),
        ("x = [mod(-1, 3) rem(-1, 3) mod(4, 0) max([1 NaN 3]) min(4, 2)]", [[2, -1, 4, 3, 2]]),
        ("x = [sum([1 2; 3 4]) sum([1 2]) sum([]) any([0 NaN]) all([])]", [[4, 6, 3, 0, 0, 1]]),
        ("x = repmat([1 2], 2, 1) .* ones(2)", [[1, 2], [1, 2]]),
        ("if [1 0], x = 1; elseif [], x = 2; else x = 3; end", [[3]]),
        ("x = 1; if 0\n x = unknown(x);\nend", [[1]]),
        ("x = 0; for k = 1:9, if k == 2, continue, elseif k > 4, break, end, x = x+k; end", [[8]]),
        ("function x = f()\nx = 1;\nreturn\nx = 2;\nend\nfunction g\nwhile 1, end", [[1]]),
        ("x = 1;\n%{\n%{\nx = 2;\n%}\nx = 3;\n%}\n%{ only a remark", [[1]]),
        ("x = [\n1 2 % ] 'a\n%{\n5 6\n%}\n3 ... 9\n4\n]", [[1, 2], [3, 4]]),
        ("x = [1,2,;3\u00a04;;\n]", [[1, 2], [3, 4]]),
        ("x = " + "+".join(5000 * "1"), [[5000]]),
    ],
    ids=lambda value: value[:50] if isinstance(value, str) else "",
)
def test_evaluates(text, expected):
    np.testing.assert_array_equal(
        evaluate(text).astype(float), np.array(expected, float), strict=True
    )


def test_strings_keep_what_would_otherwise_be_syntax():
    text = "x = {\n'a;b';\n'5% ]}'\n'it''s'; \"q\"\"\" % remark\n['x' 'y']\n'...'\n};"
    assert evaluate(text).ravel().tolist() == ["a;b", "5% ]}", "it's", 'q"', "xy", "..."]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("eval('x = 1')", "'eval'"),
        ("x = system('true');", "'system'"),
        ("load other", "load"),
        ("while 1, end", "'while'"),
        ("x = 2i;", "complex"),
        ("x = sqrt(-1);", "complex"),
        ("x = (-8)^(1/3);", "complex"),
        ("x = a(0);", "from 1"),
        ("x = a(1.5);", "from 1"),
        ("x = a(3, 1);", "outside"),
        ("a(:, 1) = [1 2 3];", "cannot assign"),
        ("a(1, 1) = [];", "whole rows"),
        ("x = a / a;", "./"),
        ("x = a + [1 2 3];", "do not agree"),
        ("x = a.b;", "no field"),
        ("x = sin(1, 2);", "these arguments"),
        ("[x, y] = sin(1);", "2 outputs"),
        ("x = [1,,2\n];", "found ','"),
        ("x = [1.2.3\n];", "after a cell"),
        ("x = [1 'a'];", "cannot hold text"),
        ("x = \u22121;", "U+2212"),
        ("x = 'open", "never closed"),
        ("x = [1 2\n3 4\n", "never closed"),
        ("x = [1 2\ny = [3];", "never closed"),
        ("%{\nx = 1;", "never closed"),
        ("if 1\nx = 1;", "no 'end'"),
        ("end", "belongs to no"),
        ("error('too cold')", "too cold"),
        ("x = 1:1e12;", "limit"),
        ("x = 1:Inf;", "limit"),
        ("x = zeros(1e9);", "limit"),
        ("x = zeros(0, 1e15); x(:, :) = 1;", "limit"),
        ("a(1e9, 1e9) = 1;", "limit"),
        ("x = (1:1e5)' + (1:1e5);", "limit"),
        ("x = repmat(a, 1e5, 1e5);", "limit"),
        ("x = 'ab'; for k = 1:99, x = [x x]; end", "limit"),
        ("x = {1}; for k = 1:99, x = {x}; end", "limit"),
        ("for i = 1:1e5, for j = 1:1e5, end, end", "limit"),
        ("x = " + 9999 * "(" + "1" + 9999 * ")", "limit"),
        ("x = " + 9999 * "[", "limit"),
        ("x = " + 9999 * "-" + "1", "limit"),
        (9999 * "if 1, ", "limit"),
        ("x" + 9999 * ".a" + " = 1", "limit"),
    ],
    ids=lambda value: value[:30],
)
def test_refuses_with_line_and_cause(text, cause):
    with pytest.raises(InputError) as caught:
        evaluate(f"a = [1 2; 3 4];\n{text}")
    assert cause in caught.value.cause
    assert caught.value.line == 2


def test_operands_are_limited_but_not_in_plain_tables(monkeypatch):
    monkeypatch.setattr(parser, "MAX_OPERANDS", 100)
    assert evaluate("x = [\n" + 500 * "1 2 3; % remark\n" + "];").shape == (500, 3)
    with pytest.raises(InputError, match="operands"):
        evaluate("x = [\n" + 500 * "1 2 1+2\n" + "];")


def test_a_large_table_may_mix_plain_rows_with_others():
    values = np.random.default_rng(1).normal(size=(9000, 4)) * 10.0 ** np.arange(-9, 11, 5)
    rows = [" ".join(map(repr, row)) for row in values.tolist()]
    rows[3000] += " * 1"
    rows[8990] = rows[8990].replace(" ", " ...\n", 1)
    np.testing.assert_array_equal(evaluate("x = [" + ";\n".join(rows) + "];"), values)


def test_mangled_text_is_evaluated_or_refused():
    text = (
        "s.t = [1 2; 3 4]; c = {'a'; 'b'};\nif s.t(1), s.t(:, end) = -s.t(2, :)' / 2; end\nx = s;"
    )
    pieces = [*"()[]{}:;,.'=~-*^ \n1sc", "end", "[]", "zeros", "max", "c{1}", "s.t"]
    random = np.random.default_rng(2)
    refused = 0
    for _ in range(1500):
        at, cut = random.integers(len(text)), random.integers(3)
        try:
            Interpreter(text[:at] + random.choice(pieces) + text[at + cut :], {}, {}).run()
        except InputError:
            refused += 1
    assert 0 < refused < 1500
