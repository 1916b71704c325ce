"""The baseline that the service has learned for a structure from its ambient motion."""

from dataclasses import dataclass

from pydantic import ValidationError
from sqlalchemy import Connection, delete, select

from stiffwatch.model.baseline import Baseline
from stiffwatch.storage.database import put
from stiffwatch.storage.schema import learned_baselines

column = learned_baselines.c


@dataclass(frozen=True)
class LearnedBaseline:
    """It holds for as long as the structure that it was learned for has this fingerprint."""

    fingerprint: str
    baseline: Baseline


def record(connection: Connection, structure: str, learned: LearnedBaseline) -> None:
    row = {"fingerprint": learned.fingerprint, "content": learned.baseline.model_dump_json()}
    put(connection, learned_baselines, [row | {"structure": structure}])


def forget(connection: Connection, structure: str) -> None:
    connection.execute(delete(learned_baselines).where(column.structure == structure))


def find(connection: Connection, structure: str) -> LearnedBaseline | None:
    """None, too, if it is damaged."""
    query = select(column.fingerprint, column.content).where(column.structure == structure)
    row = connection.execute(query).first()
    try:
        return LearnedBaseline(row.fingerprint, Baseline.model_validate_json(row.content)) if row else None
    except ValidationError:
        return None
