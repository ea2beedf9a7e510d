"""Problems that users state as Nutils forms, on any topology and with any basis."""
