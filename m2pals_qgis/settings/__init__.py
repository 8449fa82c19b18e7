"""Groups of settings. Each field is a Python keyword, a command flag and a Processing parameter."""
