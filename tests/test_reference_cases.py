import statistics

import pytest
from cases import errors, groups


@pytest.mark.parametrize("group", groups(), ids=lambda group: f"{group['name']} ({group['method']})")
def test_group_is_within_its_limits(group):
    found = errors(group)
    assert statistics.fmean(found) <= group["mean_error"]
    assert max(found) <= group["max_error"]
