"""What every layer needs from outside the numbers: arguments, files, progress."""
