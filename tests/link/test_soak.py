from soak import soak


def test_a_short_soak(tmp_path):
    assert soak(36, 2, tmp_path, pyadi=False)["messages"]["lost"] > 5


def test_a_short_soak_through_pyadi(tmp_path, adi):
    assert soak(18, 2, tmp_path, pyadi=True)["messages"]["lost"] > 2
