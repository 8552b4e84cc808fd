"""The series and the methods of the literature, which are reached by name only."""
