"""Tables as people save them (`reader`), and batch runs over tables of models (`batch`)."""
