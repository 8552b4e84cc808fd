"""The older approximations in closed form."""
