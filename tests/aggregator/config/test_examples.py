"""Each TOML example in the README and the manual passes `fxagg check`."""

import re
import shutil
import tomllib

import pytest

from aggregator.config.config import load_config
from tests.support.certificates import Authority
from tests.support.needs import PAGES

EXAMPLES = [
    pytest.param(text, id=f"{page.stem}-{number}")
    for page in PAGES
    for number, text in enumerate(re.findall(r"```toml\n(.*?)```", page.read_text(), re.DOTALL))
]
FEED_KEYS = {
    "connect": '["127.0.0.1:5001"]',
    "sender_comp_id": '"ME"',
    "target_comp_id": '"LP"',
    "symbols": '["EUR/USD", "USD/TRY"]',
}


def completed(example):
    """Add only what an example leaves to the reader: a feed, or its session and symbols."""
    if "[[feed]]" not in example:
        example = '[[feed]]\nname = "lp"\n' + example
    feed = tomllib.loads(example)["feed"][0]
    missing = "".join(f"{key} = {value}\n" for key, value in FEED_KEYS.items() if key not in feed)
    example = example.replace("[[feed]]\n", f"[[feed]]\n{missing}")
    if "[[cluster.view]]" in example:
        example = '[cluster]\nnode = "a"\nservers = ["nats://127.0.0.1:4222"]\n' + example
    return example


@pytest.mark.parametrize("example", EXAMPLES)
def test_an_example_is_a_good_config(example, tmp_path, monkeypatch):
    for variable in re.findall(r'_env = "(\w+)"', example):
        monkeypatch.setenv(variable, f"secret of {variable}")
    for name in re.findall(r'_file = "(.+?)"', example):
        (tmp_path / name).write_text(f"secret of {name}")
    certificate = Authority(tmp_path).issue("127.0.0.1")
    for name in re.findall(r'tls_(?:ca|cert|key) = "(.+?)"', example):
        shutil.copy(certificate, tmp_path / name)
    (path := tmp_path / "fxagg.toml").write_text(completed(example))
    assert load_config(path).feeds
