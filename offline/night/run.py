"""One night: every recording below a folder, marked matings first."""

from collections import Counter
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, wait
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from time import sleep

from swarmscope.core.cameras.calibration_file import read_calibration
from swarmscope.core.errors import InputError
from swarmscope.core.footage.finding import find_recordings
from swarmscope.core.io.locks import exclusive
from swarmscope.core.io.paths import path_from
from swarmscope.core.language import N_
from swarmscope.core.take.manifest import is_being_recorded
from swarmscope.core.take.marks import operator_matings
from swarmscope.offline.night.queue import LOCK_NAME, STAGES, Job, Queue, State, recordings_in
from swarmscope.offline.night.stages import Options, Plan, plan
from swarmscope.offline.night.workers import Cluster, LocalWorkers, Outcome, Workers
from swarmscope.offline.report.season.index import write_index
from swarmscope.offline.results.sheet import SHEET_NAME
from swarmscope.offline.study.listing import Listing

_LOOK_S = 0.5
_DEATHS_ALLOWED = 1  # worker crashes per recording, after which the stage is still tried again


def run_night(
    folder: Path,
    options: Options,
    announce: Callable[[str], None],
    reason_to_wait: Callable[[], str | None] = lambda: None,
    scheduler: str | None = None,
    again: bool = False,
) -> list[Job]:
    """Returns when every recording is done or has failed. `again` disregards what is finished."""
    folder = folder.absolute()
    cameras = (
        [camera.name for camera in read_calibration(options.calibration)] if options.calibration else None
    )
    if not recordings_in(folder, cameras):
        return []
    (folder / LOCK_NAME).touch()
    with (
        exclusive(folder / LOCK_NAME, f"{folder}: a night is running here already.", patience_s=1),
        closing(LocalWorkers() if scheduler is None else Cluster(scheduler)) as workers,
    ):
        return _Night(folder, cameras, options, workers, announce, reason_to_wait).run(again)


class _Night:
    def __init__(
        self,
        folder: Path,
        cameras: list[str] | None,
        options: Options,
        workers: Workers,
        announce: Callable[[str], None],
        reason_to_wait: Callable[[], str | None],
    ) -> None:
        self._folder, self._cameras, self._options, self._workers = folder, cameras, options, workers
        self._announce, self._reason_to_wait, self._queue = announce, reason_to_wait, Queue(folder)
        self._jobs: dict[str, Job] = {}
        self._plans: dict[str, Plan] = {}
        self._running: dict[Outcome, str] = {}
        self._deaths = Counter[str]()

    def run(self, again: bool) -> list[Job]:
        self._queue.set_activity("")
        self._wait_until_free()
        self._enter_new_recordings(again)
        while True:
            if self._wait_until_free():
                self._enter_new_recordings(False)
            waiting = [job for job in self._jobs.values() if job.state == "waiting"]
            waiting.sort(key=lambda job: (-job.matings, -job.stages_done, job.recording))
            for job in waiting[: max(self._workers.room() - len(self._running), 0)]:
                self._record(replace(job, state="running", message=""))
                outcome = self._workers.submit(STAGES[job.stages_done], self._plans[job.recording])
                self._running[outcome] = job.recording
            if not self._running:
                break
            for outcome in wait(self._running, _LOOK_S, FIRST_COMPLETED).done:
                self._collect(outcome)
        self._write_indexes([*self._jobs, *[SHEET_NAME] * (self._folder / SHEET_NAME).is_file()])
        return list(self._jobs.values())

    def _wait_until_free(self) -> bool:
        """Pauses the workers while there is a reason to wait. Returns whether it waited."""
        said = None
        while reason := self._reason_to_wait() or self._recording_here():
            if said is None:
                self._workers.pause(True)
            if reason != said:
                self._queue.set_activity(activity := N_("Waiting: {reason}.", reason=reason))
                self._announce(activity)
            said = reason
            sleep(_LOOK_S)
        if said is not None:
            self._workers.pause(False)
            self._queue.set_activity("")
        return said is not None

    def _recording_here(self) -> str | None:
        new = (p for p in find_recordings(self._folder) if path_from(self._folder, p) not in self._jobs)
        return N_("a take is being recorded") if any(map(is_being_recorded, new)) else None

    def _enter_new_recordings(self, again: bool) -> None:
        """Queues new recordings in one transaction, so that an interrupted `again` still redoes them all."""
        known, entered = self._queue.jobs(), []
        for name, listing in recordings_in(self._folder, self._cameras).items():
            if name not in self._jobs and not is_being_recorded(self._folder / name):
                entered.append(self._job_for(name, listing, known.get(name), again))
        self._queue.save(*entered)
        for job in entered:
            self._jobs[job.recording] = job
            self._announce(job.describe())

    def _job_for(self, name: str, listing: Listing | None, known: Job | None, again: bool) -> Job:
        try:
            work = self._plans[name] = plan(self._folder / name, self._options, listing)
            matings = len(operator_matings(work.recording))
        except (InputError, OSError) as error:
            # Keep the finished stages: the cause may be only an unplugged drive.
            return replace(known or Job(name), state="failed", message=str(error))
        if known is None or known.inputs != work.inputs:
            stages_done = STAGES.index("report") if work.has_result() else 0
            known = Job(name, stages_done=stages_done, inputs=work.inputs)
        done = 0 if again else min(known.stages_done, work.stages_on_disk())
        if words := work.passed_over(self._options.calibration, done <= STAGES.index("track")):
            self._announce(f"Warning: {name}: {words}")
        if done == len(STAGES):
            return replace(known, state="done", message=known.message if known.state == "done" else "")
        return Job(name, "waiting", done, matings, work.inputs)

    def _collect(self, outcome: Outcome) -> None:
        job = self._jobs[self._running.pop(outcome)]
        try:
            succeeded, message = outcome.result()
        except Exception as error:  # each kind of worker raises its own error when it dies
            self._deaths[job.recording] += 1
            message = N_("Its worker died, perhaps for lack of memory ({error}).", error=error)
            gives_up = self._deaths[job.recording] > _DEATHS_ALLOWED
            self._record(replace(job, state="failed" if gives_up else "waiting", message=message))
            return
        done = job.stages_done + succeeded
        state: State = "failed" if not succeeded else "done" if done == len(STAGES) else "waiting"
        self._record(replace(job, state=state, stages_done=done, message=message))
        # Tables of tracks are quick, so their indexes are written only at the end.
        if state != "waiting" and not self._plans[job.recording].is_tracked:
            self._write_indexes([job.recording])

    def _record(self, job: Job) -> None:
        self._queue.save(job)
        self._jobs[job.recording] = job
        if job.state != "waiting" or job.message:
            self._announce(job.describe())

    def _write_indexes(self, names: list[str]) -> None:
        """Writes the index of each evening that holds one of these recordings."""
        failures = {self._folder / j.recording: j.message for j in self._jobs.values() if j.state == "failed"}
        for evening in sorted(
            {(self._folder / name).parent for name in names if name != "." and not name.startswith("..")}
        ):
            try:
                write_index(evening, failures)
            except (InputError, OSError) as error:
                self._announce(f"{evening}: its index was not written. {error}")
