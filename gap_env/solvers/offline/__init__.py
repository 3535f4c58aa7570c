"""The offline optimum, with one method a file. ``optimum`` chooses among them."""
