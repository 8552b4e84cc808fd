"""E[exp(-u X)] for any distribution on [0, inf): what mixed and tabulated counts rest on."""
