"""The Beam job. Only `graph`, `runner` and `remote` import Beam, and nothing outside does."""
