"""One line of the doctor's report."""

from typing import Literal, NamedTuple


class Finding(NamedTuple):
    """The outcome of one check. A `note` says what is absent or could be better, and only `failed` is an error."""

    subject: str
    detail: str
    status: Literal["ok", "note", "failed"] = "ok"

    def line(self, styled_status: str = "") -> str:
        """The finding in three columns. A terminal passes the status in colour."""
        return f"{styled_status or self.status:<6} {self.subject + ':':<25} {self.detail}"
