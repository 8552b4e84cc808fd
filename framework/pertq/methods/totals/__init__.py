"""What is computed: each kind of total, which knows its parts and bounds its own tail."""
