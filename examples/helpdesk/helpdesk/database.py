"""The app's own tables. Hallpass reads `orders` through the object view in policy.yaml."""

import os

from sqlalchemy import URL, ForeignKey, create_engine
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column, relationship, scoped_session, sessionmaker

MAX_ID = 2**63 - 1

engine = create_engine(URL.create("sqlite", database=os.environ["HELPDESK_DATABASE"]))
# A commit must not reload a ticket, or a change by someone else would pass for the version that we read.
db = scoped_session(sessionmaker(engine, expire_on_commit=False))


class Base(DeclarativeBase):
    pass


class User(Base):
    __tablename__ = "users"

    id: Mapped[str] = mapped_column(primary_key=True)
    name: Mapped[str]


class Customer(Base):
    __tablename__ = "customers"

    id: Mapped[str] = mapped_column(primary_key=True)
    name: Mapped[str]


class Order(Base):
    __tablename__ = "orders"

    id: Mapped[int] = mapped_column(primary_key=True)
    customer_id: Mapped[str] = mapped_column(ForeignKey(Customer.id), index=True)
    item: Mapped[str]
    cents: Mapped[int]
    is_refunded: Mapped[bool] = mapped_column(default=False)

    customer: Mapped[Customer] = relationship(lazy="joined")


class Ticket(Base):
    __tablename__ = "tickets"

    id: Mapped[int] = mapped_column(primary_key=True)
    title: Mapped[str]
    customer_id: Mapped[str] = mapped_column(ForeignKey(Customer.id))
    assignee_id: Mapped[str | None] = mapped_column(ForeignKey(User.id))
    is_closed: Mapped[bool] = mapped_column(default=False)
    version: Mapped[int] = mapped_column(default=0)

    customer: Mapped[Customer] = relationship(lazy="joined")
    assignee: Mapped[User | None] = relationship(lazy="joined")

    # Saving a ticket that someone else has changed meanwhile raises StaleDataError.
    __mapper_args__ = {"version_id_col": version, "version_id_generator": False}  # noqa: RUF012
