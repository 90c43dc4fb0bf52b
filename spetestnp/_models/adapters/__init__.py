"""One folder for each library. This is the only code that reads other libraries' fits."""
