"""From schedules to dated orders in whole packs. No I/O."""
