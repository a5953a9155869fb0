"""A study's work: its slices stream through the cores, and what is finished goes to disk at once."""

import hashlib
import sys
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from loa_tf._support.errors import InputError
from loa_tf._support.jobs import lost, outcomes
from loa_tf._support.progress import bar, shown
from loa_tf._support.remarks import held_back
from loa_tf._support.threads import one_blas_thread, side_by_side
from loa_tf.api.studies.plan import Plan
from loa_tf.datasets.folders import patients_named
from loa_tf.datasets.marks import is_marked
from loa_tf.datasets.subjects import Subject, printable, read_subject
from loa_tf.recon.corrections import corrected
from loa_tf.recon.trials import Trial, acceleration, grappa_applies, run_trial, undersampling
from loa_tf.reporting.study.parts import Part, Parts, Pictures, packed
from loa_tf.reporting.study.results import GRAPPA, Row, ScanRecord, Study
from loa_tf.settings.masks import is_mask_file

AHEAD = 8  # slices that wait for each core, so that a slow one holds up none of the others
Place = tuple[str, str, str]  # a scan, a mask and a method


@dataclass(frozen=True, eq=False)
class _Task:
    """One scan under one mask by one method."""

    place: Place
    subject: Subject
    points: np.ndarray
    slices: dict[int, int]  # from a slice's number in its file to its index in `subject`
    done: list[tuple[Trial, list[str]]] = field(default_factory=list)  # each slice's, with its warnings


def work_through(plan: Plan, folder: Path, progress: bool, executor: Executor | None) -> "Work":
    """Here the slices of all scans make one stream. An executor's workers each take a scan at a time."""
    whole = Work(plan, folder)
    if executor is None:
        return whole.run(progress)
    masks = {
        name: str(Path(mask).absolute()) if is_mask_file(mask) else mask for name, mask in plan.masks.items()
    }
    plans = (replace(plan, scans={name: path.absolute()}, masks=masks) for name, path in plan.scans.items())
    results = outcomes([partial(Work(each, folder.absolute()).run, False) for each in plans], executor)
    for result, name in zip(shown(results, len(plan.scans), "scan", progress), plan.scans, strict=True):
        whole.add(name, result)
    return whole


class Work:
    """A scan that fails under a mask is left out for all methods there, so that they meet the same scans."""

    def __init__(self, plan: Plan, folder: Path) -> None:
        self.plan, self.folder, self.parts = plan, folder, Parts(folder)
        self._scans: dict[str, ScanRecord] = {}
        self.keys: dict[Place | str, str] = {}  # of the parts, and by a scan's name that of its truth
        self._rows: dict[Place, list[Row]] = {}
        self._warnings: dict[Place, list[str]] = {}
        self._reused: set[Place] = set()
        self._left_out: dict[str, str] = {}

    def run(self, progress: bool) -> "Work":
        """The bar counts in scans, since their sizes are not known before they are read."""
        layout = "{l_bar}{bar}| {elapsed}, about {remaining} left"
        self._bar = bar(
            "Studying", len(self.plan.scans), progress, smoothing=0, bar_format=layout, miniters=0
        )
        with self._bar, one_blas_thread():
            for task, outcome in side_by_side(self._attempt, self._jobs(), AHEAD):
                self._advance(self._share / len(task.slices))
                if isinstance(outcome, Exception):
                    self._leave_out(task.place[0], task.place[1], outcome, task.place[2])
                elif outcome is not None:
                    task.done.append(outcome)
                    if len(task.done) == len(task.slices):
                        self.parts.save(self.keys[task.place], part := _joined(task))
                        self._take(task.place, part)
        del self._bar  # it cannot be sent back from a worker
        return self

    def add(self, name: str, other: "Work | Exception") -> None:
        """Take over a worker's results for this scan."""
        if isinstance(other, Exception):
            self._left_out[name] = lost(other)
            return
        for part in ("keys", "_scans", "_rows", "_warnings", "_reused", "_left_out"):
            getattr(self, part).update(getattr(other, part))

    def pictures(self, row: Row) -> Pictures:
        place, images = (row.slice, row.frame), {}
        for method in self.plan.methods:
            if key := self.keys.get((row.scan, row.mask, method)):
                images[method], masks = self.parts.picture(key, place)
        return Pictures(masks[row.frame], self.parts.picture(self.keys[row.scan], place)[0], images)

    @property
    def _share(self) -> float:
        """Of a scan's work, that of one task."""
        return 1 / len(self.plan.masks) / len(self.plan.methods)

    def _advance(self, scans: float) -> None:
        self._bar.update(min(scans, len(self.plan.scans) - self._bar.n))

    def _say(self, text: str) -> None:
        if not self._bar.disable:
            self._bar.write(text, sys.stderr)

    def _jobs(self) -> Iterator[tuple[_Task, int]]:
        """A scan is read only when the cores are about to run out of work."""
        for number, (name, path) in enumerate(self.plan.scans.items(), 1):
            self._say(f"[{number}/{len(self.plan.scans)}] {name}")
            try:
                subject = self._read(name, path)
            except Exception as error:
                self._leave_out(name, None, error)
                self._advance(1)
                continue
            numbers = subject.slices(self.plan.settings.slices)
            slices = {number: number for number in numbers}
            if self.plan.settings.slices:  # else many large scans could wait in memory, each for a few slices
                subject, slices = subject.only(numbers), {number: n for n, number in enumerate(numbers)}
            causes = subject.digest(), subject.is_simulated, slices
            self.keys[name] = self.parts.key(*causes)
            if self.parts.load(self.keys[name]) is None:
                self.parts.save(self.keys[name], _truth(subject, slices))
            for mask in self.plan.masks:
                for task in self._tasks(name, mask, subject, slices):
                    yield from ((task, number) for number in slices)

    def _read(self, name: str, path: Path) -> Subject:
        settings = self.plan.settings
        with held_back() as heard:
            subject = read_subject(path, corrected, settings.axes, settings.variable, settings.volume)
        for label, method in self.plan.methods.items():
            if method.patients & patients_named(path):
                heard.append(f"{label} was trained on a patient of this name, so its score may be too good")
            elif method.patients and is_marked(method.options["model"].card, subject.truth[0]):
                heard.append(f"{label} was trained on this scan, so its score may be too good")
        notes = dict.fromkeys((note) for scan in subject.frames for note in scan.notes)
        if empty := subject.truth.shape[1] - len(subject.slices(None)):
            notes[f"Left out {empty} empty slice{'s' * (empty > 1)}."] = None
        for note in notes:
            self._say(f"  {note}")
        geometry, heard = (
            subject.frames[0].geometry,
            [self._plain(text, name) for text in dict.fromkeys(heard)],
        )
        self._scans[name] = ScanRecord(
            str(subject),
            subject.is_simulated,
            len(subject.frames) > 1,
            subject.strong,
            geometry.affine,
            geometry.is_placed,
            [*notes],
            heard,
        )
        return subject

    def _tasks(self, name: str, mask: str, subject: Subject, slices: dict[int, int]) -> Iterator[_Task]:
        """Those that no earlier run has finished."""
        settings, record = self.plan.settings, self._scans[name]
        try:
            with held_back() as heard:
                points = undersampling(subject, self.plan.masks[mask], settings.seed, settings.vary_masks)
        except InputError as error:
            self._leave_out(name, mask, error)
            self._advance(1 / len(self.plan.masks))
            return
        record.warnings.extend(f"under {mask}, {self._plain(text, name)}" for text in dict.fromkeys(heard))
        record.accelerations[mask] = acceleration(subject, points)
        causes = self.keys[name], hashlib.sha256(np.packbits(points).data).hexdigest()
        for label, method in self.plan.methods.items():
            place = name, mask, label
            if label == GRAPPA != self.plan.lead and not grappa_applies(subject, points):
                self._advance(self._share)
                continue
            self.keys[place] = self.parts.key(*causes, method.identity, settings.object, settings.separately)
            if (part := self.parts.load(self.keys[place])) is None:
                yield _Task(place, subject, points, slices)
            else:
                self._take(place, part)
                self._reused.add(place)
                self._advance(self._share)

    def _attempt(self, job: tuple[_Task, int]) -> tuple[_Task, tuple[Trial, list[str]] | Exception | None]:
        (task, number), settings = job, self.plan.settings
        name, mask, method = task.place
        if _label(name, mask) in self._left_out:
            return task, None
        options = self.plan.methods[method].options | {"separately": settings.separately}
        try:
            with held_back() as heard:
                trial = run_trial(task.subject, task.slices[number], task.points, options, settings.object)
        except Exception as error:
            return task, error
        return task, (trial, heard if number in self._scans[name].strong else [])  # noise alone fits no image

    def _take(self, place: Place, part: Part) -> None:
        name, mask, method = place
        self._rows[place] = [
            Row._make([name, index, mask, method, *values, frame])
            for (index, frame), values in zip(part.places.tolist(), part.values.tolist(), strict=True)
        ]
        self._warnings[place] = [f"{method} under {mask}, {text}" for text in part.warnings]

    def _leave_out(self, name: str, mask: str | None, error: Exception, method: str | None = None) -> None:
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        cause = (f"with {method}, " if method else "") + self._plain(cause, name)
        if (what := _label(name, mask)) not in self._left_out:
            self._left_out[what] = cause
            self._say(f"  Leaving out {what}.")

    def _plain(self, text: str, name: str) -> str:
        """Without the scan's path, which a page should not give away."""
        path = str(self.plan.scans[name])
        return printable(text.removeprefix(f"{path}: ").replace(path, name))

    def study(self) -> Study:
        plan = self.plan
        pairs = [
            (name, mask)
            for name in self._scans
            for mask in plan.masks
            if _label(name, mask) not in self._left_out
        ]
        places = [(name, mask, method) for name, mask in pairs for method in plan.methods]
        places = [place for place in places if place in self._rows]
        for place in places:
            self._scans[place[0]].warnings.extend(self._warnings[place])
        return Study(
            self.folder,
            tuple(mask for mask in plan.masks if any(mask == used for _, used in pairs)),
            tuple(method for method in plan.methods if any(method == used for *_, used in places)),
            [row for place in places for row in self._rows[place]],
            {name: self._scans[name] for name, _ in pairs},
            self._left_out,
            sum(len(self._rows[place]) for place in places if place in self._reused),
        )


def _label(name: str, mask: str | None) -> str:
    return name if mask is None else f"{name} under {mask}"


def _truth(subject: Subject, slices: dict[int, int]) -> Part:
    images = subject.truth[:, [*slices.values()]].swapaxes(0, 1)
    rows, frames = np.nonzero(images.any(axis=(2, 3)))
    return Part(
        np.column_stack([np.take([*slices], rows), frames]),
        packed(images[rows, frames], images[rows, frames]),
    )


def _joined(task: _Task) -> Part:
    places, images, values, warned = [], [], [], dict[int, str]()
    for (number, index), (trial, heard) in zip(task.slices.items(), task.done, strict=True):
        places += [(number, frame) for frame in trial.frames]
        images.append(packed(trial.images, task.subject.truth[trial.frames, index]))
        scores = trial.scores
        values += [(*each, trial.seconds) for each in zip(scores.psnr, scores.ssim, scores.nmse, strict=True)]
        warned |= {number: heard[0]} if heard else {}
    texts = [
        f"in slice {index}{f' and {len(warned) - 1} more' * (len(warned) > 1)}: {text}"
        for index, text in list(warned.items())[:1]
    ]
    masks = task.points[:, [*task.slices.values()][len(task.slices) // 2]]
    return Part(np.array(places), np.concatenate(images), np.array(values), masks, np.array(texts, str))
