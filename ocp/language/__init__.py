"""The modelling language: a `Problem`, its phases and symbols, and their assembly into statements."""
