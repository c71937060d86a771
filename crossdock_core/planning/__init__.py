"""From checked inputs to policies and schedules. No I/O."""
