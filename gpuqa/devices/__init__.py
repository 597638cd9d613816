"""Finding the device to work on, and saying why a GPU cannot be used."""
