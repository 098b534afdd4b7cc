"""Runs and judges the scenario of a seed. One in ten is a rack with a queue."""

import gc

from tests.campaign.one_channel import judge_one_channel
from tests.campaign.rack import judge_rack
from tests.campaign.verdict import begin_a_new_log


def is_a_rack(seed):
    return seed % 10 == 9


def judge(seed):
    if seed % 50 == 0:
        gc.collect()  # each run freezes the garbage that it finds, so none would ever go
    begin_a_new_log()
    return judge_rack(seed) if is_a_rack(seed) else judge_one_channel(seed)
