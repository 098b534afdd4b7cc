import pytest

from bench.safety.limits import LimitWatch
from drivers.link import Link
from drivers.scpi import ScpiPowerInstrument
from tests.campaign.judge import judge


@pytest.mark.parametrize("first", range(0, 300, 50))
def test_no_promise_is_broken(first):
    verdicts = [judge(seed) for seed in range(first, first + 50)]
    assert [verdict for verdict in verdicts if verdict.broken] == []
    assert {"completed", "tripped"} <= {verdict.status for verdict in verdicts}


async def do_nothing(*_):
    pass


async def only_open(link, *_):
    await link._open()  # noqa: SLF001
    link.identity = link.identity or "SDL1020X,160.0"


@pytest.mark.parametrize(
    ("owner", "name", "stand_in", "complaint"),
    [
        (LimitWatch, "_electrical", lambda *_: iter(()), "past a limit"),
        (LimitWatch, "why_not_charge", lambda *_: None, "past a limit"),
        (ScpiPowerInstrument, "switch_off", do_nothing, "left on"),
        (Link, "_get_in_step", only_open, "logged as"),
    ],
    ids=["voltage limits", "charging temperature", "off", "resynchronisation"],
)
def test_the_campaign_fails_without_a_protection(monkeypatch, owner, name, stand_in, complaint):
    monkeypatch.setattr(owner, name, stand_in)
    assert any(complaint in " ".join(judge(seed).broken) for seed in range(300))
