"""What can be wrong with the database. None of it is the fault of a user's rows."""


class UnusableDatabaseError(Exception):
    """The settings name a database that this release cannot work with."""


class DatabaseUnavailableError(Exception):
    """The database cannot be reached, or will not do as it is asked, just now."""
