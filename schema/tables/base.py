"""The schema that holds the private tables, and the kinds of column that they are made of."""

from typing import Any

import sqlalchemy as sa

STORE = "ionrepo_store"

metadata = sa.MetaData(
    schema=STORE,
    naming_convention={
        "pk": "%(table_name)s_pk",
        "fk": "%(table_name)s_%(column_0_name)s_fk",
        "uq": "%(table_name)s_%(column_0_name)s_unique",
        "ix": "%(table_name)s_by_%(column_0_name)s",
    },
)

ColumnType = type[sa.types.TypeEngine[Any]] | sa.types.TypeEngine[Any]


def generated_id(column_type: type[sa.Integer] = sa.Integer) -> sa.Column:
    """Return the primary key `id`, which the database numbers."""
    return sa.Column("id", column_type, sa.Identity(), primary_key=True)


def key(name: str, column_type: ColumnType = sa.Integer, *, deleted_with: str | None = None) -> sa.Column:
    """Return a column of the primary key. `deleted_with` names the column that it refers to, as in "run.id"."""
    references = [sa.ForeignKey(deleted_with, ondelete="CASCADE")] if deleted_with else []
    return sa.Column(name, column_type, *references, primary_key=True, autoincrement=False)


def required(name: str, column_type: ColumnType, *, unique: bool = False, default: str | None = None) -> sa.Column:
    """Return a column that is never NULL."""
    return sa.Column(name, column_type, nullable=False, unique=unique, server_default=default)


def optional(name: str, column_type: ColumnType) -> sa.Column:
    """Return a column that may be NULL."""
    return sa.Column(name, column_type)


def owner(name: str, target: str, *, nullable: bool = False, index: bool = False) -> sa.Column:
    """Return a foreign key to the row that this one belongs to, and is deleted with."""
    return sa.Column(name, sa.ForeignKey(target, ondelete="CASCADE"), nullable=nullable, index=index)


def time_stored(name: str) -> sa.Column:
    """Return a column that the database fills with the time at which its row is stored."""
    return sa.Column(name, sa.DateTime(timezone=True), nullable=False, server_default=sa.func.now())


def index_on(column: str, *, where: str | None = None) -> sa.Index:
    """Return an index on one column, of all rows or of those that meet an SQL condition."""
    return sa.Index(None, column, postgresql_where=sa.text(where) if where else None)
