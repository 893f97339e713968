"""From candidates to true values, profiles, integrals and sweeps."""
