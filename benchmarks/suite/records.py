"""The results file: a line of JSON for each run, in the order in which they ended."""

import json
from pathlib import Path
from typing import NamedTuple

FINISHED, OVERRAN, FAILED, DROPPED = "finished", "overran", "failed", "dropped"


class Job(NamedTuple):
    model: str
    engine: str
    form: str
    seed: int
    fresh: bool = False  # in a new process, which is timed from its start


class Records(dict):
    """The last record of each job. Nothing is erased: a later line replaces or drops one."""

    def __init__(self, path):
        self.path = Path(path)
        text = self.path.read_text() if self.path.exists() else ""
        self._ends_in_mid_line = bool(text) and not text.endswith("\n")
        for line in text.splitlines():
            try:
                record = json.loads(line)
            except json.JSONDecodeError:  # cut short by a kill, so its job is still to do
                continue
            self._take(record)

    def _take(self, record):
        job = Job(*(record[field] for field in Job._fields))
        if record["status"] == DROPPED:
            self.pop(job, None)
        else:
            self[job] = record

    def add(self, job, status, **fields):
        line = json.dumps({**job._asdict(), "status": status, **fields})
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with self.path.open("a") as file:
            file.write("\n" * self._ends_in_mid_line + line + "\n")
        self._ends_in_mid_line = False
        self._take(json.loads(line))

    def drop(self, unwanted):
        for job in list(filter(unwanted, self)):
            self.add(job, DROPPED)

    def settles(self, job, cap):
        """An overrun says nothing of a longer cap."""
        return job in self and not (self[job]["status"] == OVERRAN and self[job]["cap"] < cap)
