"""Terms of use, which pass from data to a model, from a model to its labels, and from labels to the next model."""

import re
from collections.abc import Iterable

from pydantic import BaseModel, ConfigDict

_NON_COMMERCIAL = re.compile(r"non[\W_]?commercial|(no|not for) commercial|research (use|only)|\bnc\b", re.IGNORECASE)
_SENTENCE_END = re.compile(r"(?<=\.)\s+")


class DataCredit(BaseModel):
    """A data set that a model learned from, with its authors and its licence."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    name: str
    credit: str = ""
    licence: str = ""


class Origin(BaseModel):
    """A model or a data set that labels come from, with its terms of use and the data behind it."""

    model_config = ConfigDict(frozen=True)

    name: str
    terms: str = ""
    data: tuple[DataCredit, ...] = ()

    @property
    def non_commercial(self) -> bool:
        """Whether the terms, or the licence of any of the data, rule out commercial use."""
        statements = [self.terms, *(credit.licence for credit in self.data)]
        return any(_NON_COMMERCIAL.search(statement) for statement in statements)

    def for_summary(self) -> dict[str, object]:
        """The entry that a summary lists under `models`."""
        return self.model_dump(mode="json") | {"non_commercial": self.non_commercial}


def joined_terms(terms: Iterable[str]) -> str:
    """Several terms of use as one text, in which no sentence stands twice."""
    sentences = (sentence for each in terms for sentence in _SENTENCE_END.split(each.strip()))
    return " ".join(dict.fromkeys(filter(None, sentences)))
