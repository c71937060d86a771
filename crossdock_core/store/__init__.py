"""What a run reads from Postgres and publishes there."""
