"""The job's `[brief]` table: the laboratory's own text, which bears on no reading."""

from geometry.records import Record


class BriefKeys(Record):
    laboratory: str = ""
    """Name, address, ISED recognition and accreditation."""

    def files(self) -> list[str]:
        """The names of the files that it refers to."""
        return []
