"""This room talks to Postgres: connections, migrations, inputs, runs and published plans."""
