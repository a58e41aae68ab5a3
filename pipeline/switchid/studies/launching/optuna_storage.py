"""Open the database in which Optuna keeps a search, before any fit."""

from typing import Any

from switchid.core.errors import InputError
from switchid.tracking.secrets import without_password_of


def prepare_storage(address: Any) -> None:
    """Optuna 2 never commits a new database's version under SQLAlchemy 2, and then refuses it."""
    if not isinstance(address, str):
        return
    from optuna.storages import RDBStorage

    try:
        RDBStorage(address, engine_kwargs={"isolation_level": "AUTOCOMMIT"}).engine.dispose()
    except Exception as error:
        # Each database's driver has errors of its own.
        reason = str(error).partition("\n")[0] or type(error).__name__
        message = f"Optuna cannot use hydra.sweeper.storage={address}: {reason}"
        raise InputError(without_password_of(address, message)) from None
