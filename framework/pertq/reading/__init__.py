"""Files as people save them: encodings, tables, amounts and dates."""
