"""Changing the rig's calibration while the service runs."""

import itertools
import shutil
import threading
from pathlib import Path

from swarmscope.core.cameras.board import Board
from swarmscope.core.cameras.calibration_file import calibration_text
from swarmscope.core.cameras.fitting import Verdict
from swarmscope.core.cameras.ground import Ground, place_file
from swarmscope.core.errors import InputError
from swarmscope.core.io.files import write_text
from swarmscope.core.language import N_
from swarmscope.edge.appliance.capture import Capture
from swarmscope.edge.live.guided_calibration import GuidedCalibration
from swarmscope.edge.recording.drives import check_present


class Setup:
    def __init__(self, capture: Capture) -> None:
        self._capture, self._lock = capture, threading.Lock()
        self._folder = Path()

    def _target(self) -> Path:
        """Simulated devices never touch the real calibration."""
        capture = self._capture
        if capture.devices.source == "replay":
            raise InputError(
                N_("A replay keeps its recording's calibration. To change it: swarmscope attach-calibration")
            )
        return capture.devices.calibration_path or capture.rig.capture.calibration

    def begin(self, board: Board) -> None:
        capture = self._capture
        self._target()
        if capture.rig.event_cameras:
            text = N_(
                "An event camera cannot see a board that is held still. Record a take in which it moves, and "
                "give its cameras' folders to: swarmscope calibrate"
            )
            raise InputError(text)
        check_present(capture.storage.data, own_drive=False)
        with self._lock:
            self.cancel()
            evening = capture.storage.data / capture.storage.evening_name()
            self._folder = next(
                f for k in itertools.count(1) if not (f := evening / f"calibration-{k}").exists()
            )
            capture.devices.show_board(board)
            capture.calibrating = GuidedCalibration(
                capture.array, board, self._folder, lambda: capture.recording
            )

    def cancel(self) -> None:
        session, self._capture.calibrating = self._capture.calibrating, None
        self._capture.devices.show_board(None)
        if session is not None:
            session.close()

    def finish(self) -> Verdict:
        """A bad fit is not saved, and the session goes on so that views can be added."""
        with self._lock:
            if (session := self._capture.calibrating) is None:
                raise InputError(N_("No calibration is under way. Begin one first."))
            if self._capture.recording:
                raise InputError(N_("Stop the take first: the fit needs the processor."))
            cameras, verdict = session.fit()
            if verdict.grade != "bad":
                target = self._target()
                if target.exists():
                    shutil.copyfile(target, self._folder / "replaced-calibration.toml")
                write_text(target, calibration_text(cameras, {"error": verdict.rms_px}))
                self.cancel()
                self._capture.reload_calibration()
            return verdict

    def set_ground(self, ground: Ground) -> None:
        with self._lock:
            target, current = self._target(), self._capture.devices.calibration()
            if current is None:
                raise InputError(N_("There is no calibration to put on the ground. Calibrate first."))
            if not target.exists():
                write_text(target, current)
            place_file(target, ground, self._capture.rig.site.declination_deg)
            self._capture.reload_calibration()
