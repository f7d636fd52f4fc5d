"""What all tables of a job share: how keys are matched, and how a refusal names its key."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict, model_validator

from mpinegf.values import folded, listed, nearest, shown


class Refusal(ValueError):
    """A fault in a key, which is named relative to the table being checked."""

    def __init__(self, key: str, reason: str, remedy: str = "") -> None:
        super().__init__(f"{reason}; {remedy}" if remedy else reason)
        self.key, self.reason, self.remedy = key, reason, remedy


class Table(BaseModel):
    """A table whose keys match in any letter case. A key set to None counts as absent."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    #: What messages call this table.
    title: ClassVar[str]

    @model_validator(mode="before")
    @classmethod
    def _match_keys(cls, given: Any) -> dict[str, Any]:
        fields = {folded(name): name for name in cls.model_fields}
        matched: dict[str, Any] = {}
        for key, value in entries(given).items():
            name = fields.get(folded(key))
            if name is None:
                printable = key if key.isidentifier() and len(key) < 60 else shown(key)
                raise Refusal(printable, cls._unknown(key, fields))
            if name in matched:
                raise Refusal(name, "is given twice, in two spellings; keep one")
            matched[name] = value
        return matched

    @classmethod
    def _unknown(cls, key: str, fields: Mapping[str, str]) -> str:
        """Say why a key is refused, and where or how it was probably meant."""
        takes = f"{cls.title} takes {listed(fields.values(), 'and')}"
        homes = [
            table.title
            for table in _descendants(Table)
            if hasattr(table, "title") and folded(key) in map(folded, table.model_fields)
        ]
        if homes:
            return f"does not apply here, but to {listed(homes)}; {takes}"
        guess = nearest(key, fields)
        return (
            f"unknown key; did you mean {guess!r}? ({takes})" if guess else f"unknown key; {takes}"
        )

    def document(self) -> dict[str, Any]:
        """Return the keys that apply, as plain values."""
        return {name: value for name, value in self if value is not None}

    def given(self) -> dict[str, Any]:
        """Return the keys without the defaults, which other keys may decide anew."""
        return {
            key: value for key, value in self.document().items() if key in self.model_fields_set
        }

    def _settle(self, **values: Any) -> None:
        """Fill in values that depend on other keys. Only for validators: tables are frozen."""
        self.__dict__.update(values)


def entries(given: Any) -> dict[str, Any]:
    """Return the keys and values of a mapping or a `Table`."""
    if isinstance(given, Table):
        return given.document()
    if not isinstance(given, Mapping):
        raise ValueError(f"must be a table of keys and values, not {shown(given)}")
    return {str(key): value for key, value in given.items() if value is not None}


def check_sites(key: str, chosen: Sequence[int], sites: int) -> None:
    """Refuse a site that the cluster does not have."""
    if chosen and max(chosen) >= sites:
        raise Refusal(key, f"site {max(chosen)} is out of range; sites count from 0 to {sites - 1}")


def check_length(key: str, values: Sequence[Any] | None, sites: int) -> None:
    """Refuse a list that does not have one entry for each site."""
    if values is not None and len(values) != sites:
        raise Refusal(key, f"needs one entry for each of the {sites} sites, but has {len(values)}")


def _descendants(parent: type[Table]) -> list[type[Table]]:
    return [each for child in parent.__subclasses__() for each in (child, *_descendants(child))]
