"""The event simulator. Importing its kernel loads numba, so nothing does that before a simulation starts."""
