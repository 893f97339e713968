"""The auxiliary-ODE method of Boisseau, Forgács and Giacomini."""
