import random
import re

import pytest

from app.series.files.shapes import by_shape


@pytest.mark.parametrize("alphabet", ["0159.,- ", "019.€£"])
@pytest.mark.parametrize("longest", [1, 8, 9])
def test_cells_are_grouped_as_one_by_one(alphabet, longest):
    draw = random.Random(longest)
    cells = ["".join(draw.choices(alphabet, k=draw.randint(0, longest))) for _ in range(2000)]
    expected = {}
    for position, text in enumerate(cells):
        expected.setdefault(re.sub(r"\d", "0", text), []).append(position)

    groups = list(by_shape(cells))

    assert [(shape, positions.tolist()) for shape, positions, _ in groups] == list(expected.items())
    for _, positions, characters in groups:
        assert list(map(bytes, characters)) == [cells[at].encode("ascii", "replace") for at in positions]
