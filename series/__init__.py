"""Power series: expansions at the start and Taylor steps, exact, fixed-point and in balls."""
