"""Who is asking, and what they may do."""

from dataclasses import dataclass
from typing import get_args

from app.errors import Forbidden
from app.store.keys import Role

_RANK = {role: rank for rank, role in enumerate(get_args(Role))}


@dataclass(frozen=True)
class Caller:
    id: str
    name: str
    role: Role
    stations: frozenset[str] | None = None

    @property
    def label(self) -> str:
        return self.name if self.name == self.id else f"{self.name} ({self.id})"

    @property
    def job_scope(self) -> tuple[str, frozenset[str]] | None:
        """A key that is limited to some stations sees its own jobs and theirs."""
        return None if self.stations is None else (self.id, self.stations)

    def has_role(self, role: Role) -> bool:
        return _RANK[self.role] >= _RANK[role]

    def sees(self, station_id: str) -> bool:
        return self.stations is None or station_id in self.stations

    def require(self, role: Role, station_id: str | None = None) -> None:
        if not self.has_role(role):
            raise Forbidden("forbidden", f"This needs the role {role}, and the key has {self.role}.")
        if station_id is not None and not self.sees(station_id):
            raise Forbidden("forbidden", f"The key is not valid for the station {station_id!r}.")

    def require_full_admin(self) -> None:
        self.require("admin")
        if self.stations is not None:
            raise Forbidden("forbidden", "This needs an admin key that is not limited to some stations.")


SERVICE = Caller("service", "service", "admin")
COMMAND_LINE = Caller("command-line", "command-line", "admin")
