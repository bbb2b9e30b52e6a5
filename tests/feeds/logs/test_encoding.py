"""A wide log is narrowed, and an 8-bit one is left as it is."""

import pytest

from feeds.logs.encoding import narrow_chunks
from feeds.runtime.playback import Input
from tests.support.logs import Log, snapshot

MESSAGES = bytes(Log().lp(snapshot("1.1", "1.2")).lp(snapshot("1.15", "1.2")))


def narrowed(folder, content):
    (folder / "fix.log").write_bytes(content)
    return b"".join(narrow_chunks(Input(str(folder / "fix.log"))))


@pytest.mark.parametrize("title", ["", "Журнал сообщений\n", "為替ログ\n"])
@pytest.mark.parametrize("ending", ["", "-le", "-be"])
@pytest.mark.parametrize("width", ["utf-16", "utf-32"])
def test_a_wide_log_is_read_with_or_without_a_mark(tmp_path, width, ending, title):
    content = (title + MESSAGES.decode()).encode(width + ending)
    assert narrowed(tmp_path, content) == title.encode() + MESSAGES


@pytest.mark.parametrize(
    "before",
    [
        "récit\n".encode("cp1252"),
        "Журнал\n".encode("cp1251"),
        "為替ログ\n".encode("shift_jis"),
        bytes(range(1, 256)),
        bytes(5000),  # as logrotate's copytruncate leaves a file
    ],
    ids=["cp1252", "cp1251", "shift_jis", "every_byte", "zeros"],
)
def test_the_bytes_of_an_8_bit_log_pass_unchanged(tmp_path, before):
    assert narrowed(tmp_path, before + MESSAGES) == before + MESSAGES
