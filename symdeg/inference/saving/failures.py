"""A table of failures as a record, and back."""

from symdeg.data import Paths
from symdeg.errors import NotAvailableError
from symdeg.inference.failures.term import FailureTimes
from symdeg.inference.saving.entries import Entry, Record
from symdeg.inference.terms import Lives
from symdeg.models.distribution import Law


def failures_record(failures: Lives | None) -> Record:
    """The entry to add to the record of a fit or an analysis, if there are failure times."""
    if failures is None:
        return {}
    if isinstance(level := failures.threshold, Law):
        raise NotAvailableError("Failure times at a random threshold can't be saved. Pickle the fit instead.")
    threshold = level if isinstance(level, str) else float(level)
    return {"failures": {"threshold": threshold, "table": failures.table.columns(failures.paths)}}


def read_failure_times(record: Entry, paths: Paths) -> FailureTimes | None:
    if "failures" not in record.of(dict):
        return None
    level, table = record.at("failures").at("threshold"), record.at("failures").at("table")
    columns = {name: table.at(name).of(list) for name in table.of(dict)}
    if any(isinstance(cell, list | dict) for column in columns.values() for cell in column):
        raise table.fault("holds something that is no cell")
    return FailureTimes.of(columns, level.value if type(level.value) is str else level.number(), paths)
