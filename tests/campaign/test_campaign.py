import pytest

from bench.latches import rules as latching
from bench.runtime import queue_order
from bench.safety.behaviour.curve import CurveWatch
from bench.safety.behaviour.probes import ProbeWatch
from bench.safety.behaviour.response import ResponseWatch
from bench.safety.limits import LimitWatch
from drivers.families.scpi import ScpiPowerInstrument
from drivers.links.link import Link
from tests.campaign.judge import is_a_rack, judge
from tests.campaign.rack_scenarios import rack_scenario

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("first", range(0, 150, 30))
def test_no_promise_is_broken(first):
    verdicts = [judge(seed) for seed in range(first, first + 30)]
    assert [verdict for verdict in verdicts if verdict.broken] == []
    assert {"completed", "tripped"} <= {each for verdict in verdicts for each in verdict.statuses}


@pytest.mark.parametrize(
    "seed", [4219, 10928], ids=["NMC under an LFP file", "a meter that froze in a hold"]
)
def test_rare_scenarios(seed):
    assert judge(seed).broken == []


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
    # Few scenarios need the rarer protections, so those that are known to are tried first.
    seeds = [seed for seed in (96, 280, *range(600)) if not is_a_rack(seed)]
    assert any(complaint in " ".join(judge(seed).broken) for seed in seeds)


@pytest.mark.parametrize(
    ("owner", "name", "mistake", "complaint"),
    [
        (CurveWatch, "breach", "lfp for nmc", "did not trip"),
        (ResponseWatch, "breach", "swapped inputs", "unwatched"),
        (ProbeWatch, "_is_missed", "lost probe", "no warning"),
        (queue_order, "holding_the_queue", "hard short", "after its trip"),
    ],
    ids=["cell curve", "voltage response", "probe", "latch"],
)
def test_the_racks_fail_without_a_protection(monkeypatch, owner, name, mistake, complaint):
    monkeypatch.setattr(owner, name, lambda *_: None)
    if owner is queue_order:
        monkeypatch.setattr(latching, name, lambda *_: [])
    seeds = [each for each in range(9, 2000, 10) if rack_scenario(each).mistake == mistake]
    assert any(complaint in " ".join(judge(seed).broken) for seed in seeds)


def test_the_campaign_counts_a_false_trip(monkeypatch):
    monkeypatch.setattr("bench.safety.behaviour.curve._MARGIN", -0.5)
    assert any(judge(seed).false_trips for seed in range(300))
