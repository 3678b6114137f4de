"""The options of a build. Each is declared once, for flags, job files and Python alike."""
