"""A `ReadingRecord` as a row of the journal's table of readings, and back."""

import datetime
import json
from collections.abc import Iterable, Mapping
from typing import Any

from probes.readings import Reading
from probes.signal.behaviour import Sample
from scanner.journal.records import ReadingRecord


def reading_row(record: ReadingRecord) -> tuple[Any, ...]:
    """Every column but the id."""
    return (
        *(record.batch_id, record.request, record.element, record.status, record.time_s),
        *(record.at.isoformat(), json.dumps(record.axes), json.dumps(record.centre_mm)),
        record.reading and record.reading.model_dump_json(exclude_defaults=True),
        record.copy_of,
    )


def reading_records(rows: Iterable[Any], samples: Mapping[int, str]) -> list[ReadingRecord]:
    """The records of all rows, in their order. `samples` holds each watch's as JSON, by id."""
    records: dict[int, ReadingRecord] = {}
    for row_id, batch_id, request, element, status, time_s, at, *rest in rows:
        axes, centre, reading, copy_of = rest
        axes, centre = json.loads(axes), json.loads(centre)
        records[row_id] = ReadingRecord(
            *(batch_id, request, element, status, time_s, datetime.datetime.fromisoformat(at)),
            axes=axes and tuple(axes),
            centre_mm=centre and tuple(centre),
            reading=reading and Reading.model_validate_json(reading),
            copy_of=copy_of,
            id=row_id,
            number=records[copy_of].number if copy_of else row_id,
            samples=tuple(Sample(*sample) for sample in json.loads(samples.get(row_id, "[]"))),
        )
    return list(records.values())
