"""What offers add to purchases: a price for each line, capacities, bridges and buying ahead."""
