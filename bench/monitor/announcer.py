"""Passes a run's events and changes of status to its station's listeners, without the log."""

import time
from dataclasses import replace

from bench.control.controller import Controller
from bench.monitor.notification import END, STATUS_CHANGE, end_of
from db.log.records import LIVE, Event, Level, Run, Status


class Announcer:
    """Tells the station's listeners of a run's events and status, even when the log has failed.

    `earlier` is the run as the log has it, if it is being resumed or taken from the queue.
    """

    def __init__(self, controller: Controller, earlier: Run | None) -> None:
        self._controller = controller
        self._earlier = earlier
        self._has_begun = False

    def on_event(self, event: Event) -> None:
        controller = self._controller
        if controller.run and not self._has_begun:
            self.on_status(Status.RUNNING, "")
        run = controller.run or self._earlier
        if run and event.kind != END:
            controller.station.announce(run, event)

    def on_status(self, status: Status, reason: str) -> None:
        controller = self._controller
        if controller.run is None or not controller.station.listeners:
            return
        self._has_begun = True
        run = replace(controller.run, status=status, reason=reason, ended_at=None)
        if status in LIVE:
            event = Event(None, time.time(), Level.INFO, STATUS_CHANGE, "")
        else:
            run = replace(run, ended_at=time.time(), verdict=controller.intake.state.verdict)
            event = end_of(run)
        controller.station.announce(run, event)
