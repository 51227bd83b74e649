"""A picture or a file that cannot be made is refused."""

import pytest


@pytest.mark.parallel
def test_bad_requests_for_output(scattering, shared_tmp):
    u, png = scattering[0], shared_tmp / "field.png"
    for request, words in [
        (lambda: u.write(shared_tmp / "field.xdmf"), r"\.vtu.*to_function"),
        (lambda: u.write(shared_tmp), "folder"),
        (lambda: u.write(3), "path"),
        (lambda: u.plot(shared_tmp / "field.pdf"), r"\.png"),
        (lambda: u.plot(png, part="phase"), "part must"),
        (lambda: u.plot(png, limits=(1, -1)), "limits must"),
        (lambda: u.animate(png), r"\.gif"),
        (lambda: u.animate(), "needs a path"),
        (lambda: u.animate(shared_tmp / "u.gif", frames=2), "at least 3"),
        (lambda: u.animate(shared_tmp / "u.gif", frames=1000), "at most"),
        (lambda: u.plot_far_field(png, decibels=-40), "positive"),
        (lambda: u.plot_far_field(shared_tmp / "pattern.csv"), r"\.png"),
        (lambda: u.space.domain.plot(shared_tmp / "tags"), r"\.png"),
    ]:
        with pytest.raises(ValueError, match=words):
            request()
    assert not list(shared_tmp.iterdir())
